import { defineConfig } from "vitest/config";

export default defineConfig({ test: { name: "frameworks", include: ["core.slow.test.ts"], testTimeout: 120_000 } });
