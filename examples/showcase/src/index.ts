import { Hono } from "hono";
import { workflowRouter, workflowSchedules } from "perdure/worker";
// A workflow is registered when its module loads.
import "./workflows/approval.ts";
import "./workflows/health-check.ts";
import "./workflows/order.ts";
import "./workflows/payment.ts";
import "./workflows/progress.ts";

export { WorkflowRunObject } from "perdure/worker";

const app = new Hono().route("/", workflowRouter()).get("/", (c) => c.redirect("/_workflow"));

export default { fetch: app.fetch, scheduled: workflowSchedules() };
