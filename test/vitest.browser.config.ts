import path from "node:path";
import { defineConfig } from "vitest/config";

// Apart from `npm test`, which needs no browser.
export default defineConfig({
  root: path.resolve(import.meta.dirname, ".."),
  test: {
    include: ["{test,examples}/**/*.browser.test.ts"],
    maxWorkers: 2,
    testTimeout: 240_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 30_000 } },
  },
});
