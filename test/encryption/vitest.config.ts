import { defineProject } from "vitest/config";

export default defineProject({ test: { name: "encryption", testTimeout: 240_000 } });
