import { workflowRouter } from "perdure/worker";

export { WorkflowRunObject } from "perdure/worker";

export { OtherRunObject } from "./other-worker.ts";

export default workflowRouter().get("/applied", async (c: any) => {
  const rows = await c.env.WORKFLOW_INDEX.prepare("SELECT name FROM d1_migrations ORDER BY id").raw();
  return c.json(rows.flat());
});
