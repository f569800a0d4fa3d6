import { defineProject } from "vitest/config";

export default defineProject({ test: { name: "dashboard", exclude: ["*.browser.test.ts"], testTimeout: 120_000 } });
