// A Worker with one workflow, the router and the sweep, as `perdure init` leaves it.
import { workflowRouter, workflowSchedules } from "perdure/worker";

export { WorkflowRunObject } from "perdure/worker";

async function greet(name: string): Promise<string> {
  "use step";
  return `Hello, ${name}`;
}

export async function hello(name: string): Promise<string> {
  "use workflow";
  return greet(name);
}

export default { fetch: workflowRouter().fetch, scheduled: workflowSchedules() };
