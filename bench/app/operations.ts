// The calls that the benchmark makes on a Worker.
import { beacons, gate, type Outcome, type Plan } from "./plan.ts";

export interface Engine {
  start(plan: Plan): Promise<string>;
  result(id: string, plan: Plan): Promise<Outcome>;
  send(id: string, token: string): Promise<unknown>;
}

/** Lets the last step's result be written, so that the next message finds the run at rest. */
const REST_MS = 5;

async function answered(name: string, count: number): Promise<{ token: string; at: number }> {
  for (;;) {
    const beacon = beacons.get(name);
    if (beacon && beacon.answered >= count) return beacon;
    await scheduler.wait(2);
  }
}

export function operationsOn(engines: Record<string, Engine>) {
  return {
    start: (engine: string, plan: Plan) => engines[engine].start(plan),
    result: (engine: string, id: string, plan: Plan) => engines[engine].result(id, plan),
    run: async (engine: string, plan: Plan) => engines[engine].result(await engines[engine].start(plan), plan),
    listening: (name: string) => answered(name, 0),

    /** The mean time from sending a message to the start of the step that follows it. */
    async converse(engine: string, id: string, name: string, count: number): Promise<number> {
      const { token } = await answered(name, 0);
      const before = beacons.get(name)?.answered ?? 0;
      let total = 0;
      for (let sent = 1; sent <= count; sent++) {
        await scheduler.wait(REST_MS);
        const began = performance.now();
        await engines[engine].send(id, token);
        total += (await answered(name, before + sent)).at - began;
      }
      return total / count;
    },

    async held(count: number): Promise<void> {
      while (gate.waiting < count) await scheduler.wait(250);
    },

    release(): void {
      gate.isOpen = true;
    },
  };
}

/** `POST /name` with a JSON list of arguments calls the operation of that name. */
export function serve(operations: Record<string, (...args: never[]) => unknown>): ExportedHandler {
  return {
    async fetch(request) {
      const operation = operations[new URL(request.url).pathname.slice(1)];
      return Response.json((await operation(...(await request.json<never[]>()))) ?? null);
    },
  };
}
