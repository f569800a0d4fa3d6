import "./workflows.ts";

export { WorkflowRunObject } from "perdure/worker";

export default {};
