import { workflowSchedules, worldRouter } from "perdure/worker";

export { WorkflowRunObject } from "perdure/worker";

export default { fetch: worldRouter().fetch, scheduled: workflowSchedules() };
