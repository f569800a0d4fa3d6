import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    projects: ["test/*/vitest*.config.ts", "examples/*/vitest.config.ts"],
    // Much of the time goes on waiting for workerd and for alarms, so the default of one fewer leaves cores idle.
    maxWorkers: Math.min(availableParallelism() + 1, 8),
  },
});
