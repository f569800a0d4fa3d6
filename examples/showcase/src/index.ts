import { Hono } from "hono";
import { workflowRouter, workflowSchedules } from "perdure/worker";

export { WorkflowRunObject } from "perdure/worker";

const app = new Hono().route("/", workflowRouter()).get("/", (c) => c.redirect("/_workflow"));

export default { fetch: app.fetch, scheduled: workflowSchedules() };
