import { defineConfig } from "vitest/config";

export default defineConfig({ test: { name: "stacks", testTimeout: 60_000 } });
