import { workflowRouter } from "perdure/worker";
import "./workflows.ts";

export { WorkflowRunObject } from "perdure/worker";

export default workflowRouter();
