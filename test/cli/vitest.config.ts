import { defineProject } from "vitest/config";

export default defineProject({ test: { name: "cli", testTimeout: 400_000, hookTimeout: 400_000 } });
