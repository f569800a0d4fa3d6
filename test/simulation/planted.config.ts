import { defineConfig } from "vitest/config";

export default defineConfig({
  root: import.meta.dirname,
  test: { include: ["planted.test.ts"], testTimeout: 240_000, maxConcurrency: 2 },
});
