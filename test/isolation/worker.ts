import { workflowRouter } from "perdure/worker";

export { WorkflowRunObject } from "perdure/worker";

export default workflowRouter();
