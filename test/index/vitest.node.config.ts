import { defineConfig } from "vitest/config";

export default defineConfig({ test: { name: "migrations", include: ["migrations.test.ts"], testTimeout: 300_000 } });
