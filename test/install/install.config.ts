// For `npm run test:install`. These tests fetch packages or start many servers, so `npm test` leaves them out.
import { defineConfig } from "vitest/config";

export default defineConfig({
  root: import.meta.dirname,
  test: {
    include: [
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
