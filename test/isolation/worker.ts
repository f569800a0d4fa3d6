import { workflowRouter } from "perdure/worker";
import "./src/boot.ts";

export { WorkflowRunObject } from "perdure/worker";

export default workflowRouter();
