// For `npm run test:ai`. These tests install packages of their own, so `npm test` leaves them out.
import { defineConfig } from "vitest/config";

export default defineConfig({
  root: import.meta.dirname,
  test: {
    include: ["{agents,chat,guide}.test.ts"],
    globalSetup: "install.ts",
    maxWorkers: 3,
    maxConcurrency: 20,
    // The chat transports log every connection that breaks.
    silent: "passed-only",
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
