import { workersProject } from "../support/workers-project.ts";

export default workersProject("codec", import.meta.dirname);
