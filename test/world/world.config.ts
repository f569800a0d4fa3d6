// For `npm run test:world`. These tests install the Workflow SDK, so `npm test` leaves them out.
import { defineConfig } from "vitest/config";

export default defineConfig({
  root: import.meta.dirname,
  test: {
    include: ["{client,kill,runtime}.test.ts", "suite/published.test.ts"],
    globalSetup: "install.ts",
    maxWorkers: 3,
    maxConcurrency: 20,
    silent: "passed-only",
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
