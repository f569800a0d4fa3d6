import { defineConfig } from "vitest/config";

export default defineConfig({ test: { name: "chaos", testTimeout: 400_000 } });
