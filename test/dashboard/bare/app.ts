// A deploy that has lost every workflow. It has a folder of its own, since the build takes in those beside the entry.
import { workflowRouter } from "perdure/worker";

export { WorkflowRunObject } from "perdure/worker";

export default workflowRouter();
