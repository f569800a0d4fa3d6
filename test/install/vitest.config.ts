import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    name: "install",
    exclude: [
      "fallback.test.ts",
      "install.test.ts",
      "vite.test.ts",
      "exports.test.ts",
      "move.test.ts",
      "versions.test.ts",
      "idioms.test.ts",
      "deploy.test.ts",
      "stacks.test.ts",
      "spans.test.ts",
    ],
    testTimeout: 600_000,
    hookTimeout: 120_000,
  },
});
