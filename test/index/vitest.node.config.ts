import { defineConfig } from "vitest/config";

export default defineConfig({
  root: import.meta.dirname,
  test: { name: "migrations", include: ["migrations.test.ts"], testTimeout: 300_000 },
});
