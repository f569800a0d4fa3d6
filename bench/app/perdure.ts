// Perdure in both styles, with the means to reset an object and to count rows.
import { env } from "cloudflare:workers";
import { getRun, resumeHook, start } from "perdure/api";
import { getWorld } from "perdure/runtime";
import { bindWorkflow, WorkflowRunObject as RunObject } from "perdure/worker";
import { seedRuns } from "../../test/index/seed.ts";
import { tapDatabase, tapStorage } from "../../test/support/taps.ts";
import { countOperations } from "./counts.ts";
import { endless, planned, streaming } from "./directives.ts";
import { bindingEngine, Flow } from "./flow.ts";
import { type Engine, operationsOn, serve } from "./operations.ts";
import type { Outcome, Plan } from "./plan.ts";

const { WORKFLOW_RUNS, WORKFLOW_INDEX } = env as {
  WORKFLOW_RUNS: DurableObjectNamespace<WorkflowRunObject>;
  WORKFLOW_INDEX: D1Database;
};

export interface Usage {
  objectRows: number;
  alarmWrites: number;
  indexRows: number;
  alarmsFired: number;
  isDeleted: boolean;
}

/** Objects that are made while this is set count into it. */
let usage: Usage | undefined;
let latestObject: DurableObjectId;

export class WorkflowRunObject extends RunObject {
  constructor(ctx: DurableObjectState, environment: unknown) {
    super(ctx, environment);
    latestObject = ctx.id;
    const counted = usage;
    if (!counted) return;
    tapStorage(ctx.storage, {
      // For its explorer, `wrangler dev` writes three rows of its own into every object.
      rows: (_, written, sql) => (counted.objectRows += sql.includes("__miniflare") ? 0 : written),
      alarmWritten: () => counted.alarmWrites++,
      destroyed: () => (counted.isDeleted = true),
    });
  }

  override alarm(info?: AlarmInvocationInfo): Promise<void> {
    if (usage) usage.alarmsFired++;
    return super.alarm(info);
  }

  storedBytes(): number {
    return this.ctx.storage.sql.databaseSize;
  }

  reset(): void {
    this.ctx.abort("The benchmark wants a cold object.");
  }
}

const directives: Engine = {
  start: async (plan) => (await start(planned, [plan], { retention: plan.retentionMs })).runId,
  result: (id) => getRun<Outcome>(id).returnValue,
  send: (_, token) => resumeHook(token, 1),
};
const common = operationsOn({ directives, classes: bindingEngine(bindWorkflow("FLOW", Flow)) });
const objectAt = (id: string) => WORKFLOW_RUNS.get(WORKFLOW_RUNS.idFromString(id));

async function meanMs(times: number, action: () => Promise<unknown>): Promise<number> {
  const began = performance.now();
  for (let done = 0; done < times; done++) await action();
  return (performance.now() - began) / times;
}

export default serve({
  ...common,
  latestObject: () => latestObject.toString(),
  storedBytes: (object: string) => objectAt(object).storedBytes(),
  reset: (object: string) =>
    objectAt(object)
      .reset()
      .catch(() => {}),
  startEndless: async (plan: Plan, iterations: number) => (await start(endless, [plan, iterations])).runId,

  /** All that a run writes, from its start to its deletion. No other run may be active. */
  async meter(engine: string, plan: Plan): Promise<Usage> {
    const counted = { objectRows: 0, alarmWrites: 0, indexRows: 0, alarmsFired: 0, isDeleted: false };
    using _ = tapDatabase(WORKFLOW_INDEX, ({ meta }) => (counted.indexRows += meta.rows_written));
    usage = counted;
    const id = await common.start(engine, plan);
    if (plan.messages) {
      // Long enough for the index to hear of the run while it waits.
      await scheduler.wait(1500);
      await common.converse(engine, id, plan.name, plan.messages);
    }
    while (!counted.isDeleted) await scheduler.wait(100);
    usage = undefined;
    return counted;
  },

  async writeStream(chunks: number): Promise<string> {
    const run = await start(streaming, [chunks]);
    await run.returnValue;
    return run.runId;
  },

  readTail: (runId: string, chunks: number) =>
    meanMs(100, async () => {
      const tail = await Array.fromAsync(getRun(runId).getReadable({ startIndex: -10 }));
      if (tail.length !== 10 || tail[9] !== `chunk ${chunks - 1}`) throw new Error(`Wrong tail: ${tail}`);
    }),

  ...countOperations,

  seedIndex: (from: number, to: number) => seedRuns(WORKFLOW_INDEX, from, to),

  async listPage(): Promise<{ ms: number; rowsRead: number }> {
    const { runs } = await getWorld();
    const list = () => runs.list({ status: "completed", resolveData: "none", pagination: { limit: 10 } });
    const ms = await meanMs(50, list);
    let rowsRead = 0;
    using _ = tapDatabase(WORKFLOW_INDEX, ({ meta }) => (rowsRead += meta.rows_read));
    await list();
    return { ms, rowsRead };
  },
});
