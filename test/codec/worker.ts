export { WorkflowRunObject } from "perdure/worker";

export default {};
