import { defineConfig } from "vitest/config";

export default defineConfig({ test: { name: "compiler", testTimeout: 300_000, hookTimeout: 120_000 } });
