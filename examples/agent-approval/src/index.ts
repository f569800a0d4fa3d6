import { routeAgentRequest } from "agents";
import { bindWorkflow } from "perdure/worker";
import { ExpenseReview } from "./review.ts";

export { WorkflowRunObject } from "perdure/worker";
export { ExpenseDesk } from "./desk.ts";

// The one line that puts the workflow on Perdure. The agent and the workflow use nothing but `agents`.
bindWorkflow("EXPENSE_REVIEW", ExpenseReview);

export default {
  async fetch(request, env): Promise<Response> {
    return (await routeAgentRequest(request, env)) ?? new Response("Not found", { status: 404 });
  },
} satisfies ExportedHandler<Cloudflare.Env>;
