import { workersProject } from "../support/workers-project.ts";

export default workersProject("format", import.meta.dirname, { test: { testTimeout: 60_000, hookTimeout: 60_000 } });
