// The Worker that has the workflows. Its callers know nothing of Perdure.
import { WorkflowEntrypoint } from "cloudflare:workers";
import { defineHook, FatalError, sleep } from "perdure";
import { bindWorkflow } from "perdure/worker";

export { WorkflowRunObject, WorkflowService } from "perdure/worker";

/** Cloudflare's own engine runs this class too, for the binding that has a `script_name`. */
export class Billing extends WorkflowEntrypoint {
  async run({ payload }, step) {
    const drafted = await step.do("draft", async () => crypto.randomUUID());
    if (payload.quick) return { payload };
    const event = await step.waitForEvent("payment", { type: "paid" });
    return { drafted, payload, paid: event.payload };
  }
}

bindWorkflow("BILLING", Billing);
bindWorkflow("MOVED", Billing, { movedFrom: "NATIVE" });

bindWorkflow("ONE_AT_A_TIME", Billing, { concurrency: { limit: 1, key: (params: any) => params.team } });
bindWorkflow("ONLY", Billing, { singleton: { mode: "skip", key: (params: any) => params.team } });

export async function inTurn(_team: string) {
  "use workflow";
  await sleep("1 year");
}
inTurn.concurrency = { limit: 1, key: (team: string) => team };

export async function echo(...args: unknown[]) {
  "use workflow";
  return args;
}

export async function nap() {
  "use workflow";
  await sleep("1 year");
  return "awake";
}

export async function fail() {
  "use workflow";
  throw Object.assign(new FatalError("No stock."), { retry: nap });
}

const validate = (value) => (typeof value === "number" ? { value } : { issues: [{ message: "Give a number." }] });
const amount = defineHook({ schema: { "~standard": { version: 1, vendor: "test", validate } } });

export async function sumOfTwo(token: string) {
  "use workflow";
  const hook = amount.create({ token });
  return (await hook) + (await hook);
}

export default {};
