import { Hono } from "hono";
import { workflowRouter, workflowSchedules } from "perdure/worker";
import { api } from "./api.ts";

export { WorkflowRunObject } from "perdure/worker";

export default {
  fetch: new Hono().route("/api", api).route("/", workflowRouter()).fetch,
  scheduled: workflowSchedules(),
};
