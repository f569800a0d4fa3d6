import { Hono } from "hono";
import { workflowRouter } from "perdure/worker";
import "./greet.ts";

export { WorkflowRunObject } from "perdure/worker";

export default new Hono().route("/", workflowRouter());
