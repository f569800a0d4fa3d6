import { defineConfig } from "vitest/config";

export default defineConfig({ root: import.meta.dirname, test: { name: "chaos", testTimeout: 400_000 } });
