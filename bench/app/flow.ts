// The class-style workflow, which Perdure and Cloudflare's local engine both run and are both driven through.
import { WorkflowEntrypoint, type WorkflowEvent, type WorkflowStep } from "cloudflare:workers";
import type { Engine } from "./operations.ts";
import { type Outcome, type Plan, runSteps, signal, work } from "./plan.ts";

export class Flow extends WorkflowEntrypoint {
  override async run({ payload: plan }: WorkflowEvent<Plan>, step: WorkflowStep): Promise<Outcome> {
    const outcome = await runSteps(plan, (index, isHeld) =>
      step.do(`work ${index}`, () => work(index, plan.effectUrl, isHeld)),
    );
    for (let count = 0; plan.messages && count <= plan.messages; count++) {
      if (count > 0) await step.waitForEvent(`message ${count}`, { type: "message" });
      await step.do(`answer ${count}`, async () => signal(plan.name, "message", count));
    }
    return outcome;
  }
}

export function bindingEngine(binding: Workflow<Plan>): Engine {
  let addressee: WorkflowInstance | undefined;
  return {
    async start(params) {
      const retention = params.retentionMs ? { successRetention: params.retentionMs } : undefined;
      return (await binding.create({ params, retention })).id;
    },
    async result(id, { steps }) {
      const instance = await binding.get(id);
      for (;;) {
        const { status, output, error } = await instance.status();
        if (status === "complete") return output as Outcome;
        if (status === "errored") throw new Error(error?.message);
        await scheduler.wait(steps > 50 ? 50 : 20);
      }
    },
    async send(id, type) {
      // `get` is a call of its own, and the figure is for the event alone.
      if (addressee?.id !== id) addressee = await binding.get(id);
      await addressee.sendEvent({ type, payload: 1 });
    },
  };
}
