// The two yardsticks, in a Worker that has no Perdure in it.
import { DurableObject, env } from "cloudflare:workers";
import { bindingEngine } from "./flow.ts";
import { type Engine, operationsOn, serve } from "./operations.ts";
import { beacons, type Outcome, type Plan, runSteps, signal, work } from "./plan.ts";

export { Flow } from "./flow.ts";

/** Writes that a step has begun, waits until that is durable, runs it and writes its result. It cannot recover. */
export class BareObject extends DurableObject {
  run(plan: Plan): Promise<Outcome> {
    this.ctx.storage.sql.exec("CREATE TABLE log (seq INTEGER PRIMARY KEY, entry TEXT)");
    return runSteps(plan, async (index) => {
      this.write(`started ${index}`);
      await this.ctx.storage.sync();
      const result = await work(index, plan.effectUrl);
      this.write(`done ${result}`);
      return result;
    });
  }

  write(entry: string): void {
    this.ctx.storage.sql.exec("INSERT INTO log (entry) VALUES (?)", entry);
  }
}

const { BARE, FLOW } = env as { BARE: DurableObjectNamespace<BareObject>; FLOW: Workflow<Plan> };

const bare: Engine = {
  async start(plan) {
    if (plan.messages) await BARE.getByName(plan.name).run(plan);
    signal(plan.name, "", 0);
    return plan.name;
  },
  result: (id, plan) => BARE.getByName(id).run(plan),
  async send(id) {
    await BARE.getByName(id).write("message");
    signal(id, "", (beacons.get(id)?.answered ?? 0) + 1);
  },
};

export default serve(operationsOn({ bare, cloudflare: bindingEngine(FLOW) }));
