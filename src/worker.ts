import "./cloudflare/install.ts";
import "./directives/globals.ts";

export { withFallbackPage } from "./bridge/fallback-page.ts";
export { withWorkflows } from "./bridge/with-workflows.ts";
export type { WorkflowBinding } from "./classes/binding.ts";
export { bindWorkflow } from "./cloudflare/bind-workflow.ts";
export { WorkflowRunObject } from "./cloudflare/run-object.ts";
export { workflowSchedules } from "./cloudflare/schedules.ts";
export { withBoundWorkflows } from "./cloudflare/with-bound-workflows.ts";
export type { WorkflowRouterOptions } from "./http/access.ts";
export { workflowRouter } from "./http/router.ts";
export { WorkflowService } from "./service/workflow-service.ts";
export { worldRouter } from "./world/worker/router.ts";
