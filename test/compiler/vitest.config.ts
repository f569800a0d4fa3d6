import { defineConfig } from "vitest/config";

export default defineConfig({ test: { name: "compiler", testTimeout: 120_000 } });
