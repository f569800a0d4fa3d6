import { defineConfig } from "vitest/config";

export default defineConfig({ test: { name: "install", testTimeout: 300_000 } });
