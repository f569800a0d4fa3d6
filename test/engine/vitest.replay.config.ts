import { workersProject } from "../support/workers-project.ts";

export default workersProject("engine", import.meta.dirname, { alwaysReplay: true });
