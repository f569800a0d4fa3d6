import { WorkflowEntrypoint } from "cloudflare:workers";
import { workflowRouter } from "perdure/worker";

export { WorkflowRunObject } from "perdure/worker";

/** Cloudflare's own engine runs this class too, through the binding NATIVE. */
export class Doubler extends WorkflowEntrypoint {
  async run(event, step) {
    return step.do("double", async () => event.payload.n * 2);
  }
}

export default workflowRouter();
