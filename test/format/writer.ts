// A Worker that parks a run in each kind of wait, and answers with the files of a set of fixtures.
import { env } from "cloudflare:workers";
import { getRun, resumeHook, resumeWebhook, start } from "perdure/api";
import { getWorld } from "perdure/runtime";
import { WorkflowRunObject as RunObject } from "perdure/worker";
import { createInstance } from "../../src/classes/create.ts";
import { callRun } from "../../src/client/transport.ts";
import { dumpDatabase, dumpObject } from "./dump.ts";
import { continued, HOUR, KEY, parked, stage, taking } from "./workflows.ts";

const { WORKFLOW_RUNS, WORKFLOW_INDEX } = env as any;
const SHARED = ["sleep", "retry", "step", "paused", "delayed", "values", "large", "stream", "finished"];
const DIRECTIVES = [...SHARED, "custom-hook", "generated-hook", "manual-webhook", "child", "stalled", "signal"];
const CLASSES = [...SHARED, "event", "early-event"];
const SEALED = ["values", "stream", "custom-hook", "event"];
/** Longer than the watchdog, so that each run has come to rest and told the index. */
const REST_MS = 12_000;

export class WorkflowRunObject extends RunObject {
  dump() {
    return dumpObject(this.ctx.storage);
  }

  reset() {
    this.ctx.abort("The run is to be replayed.");
  }
}

async function startAll(): Promise<Record<string, string>> {
  const runs = { continued: (await start(continued, [0])).runId };
  const options = (kind) => ({ startAt: kind === "delayed" ? HOUR : undefined, attributes: { kind } });
  const setKeyFor = (kind) => Object.assign(env, { WORKFLOW_ENCRYPTION_KEY: SEALED.includes(kind) ? KEY : undefined });
  for (const kind of DIRECTIVES) {
    setKeyFor(kind);
    runs[kind] = (await start(parked, [kind], options(kind))).runId;
  }
  for (const kind of CLASSES) {
    setKeyFor(kind);
    runs[`class-${kind}`] = (await createInstance("PARKED", { id: kind, params: { kind } }, options(kind))).runId;
  }
  // A run that is woken from here on has rows of both kinds.
  setKeyFor("stream");
  for (const kind of ["turn-delayed-itself", "turn-delayed"]) runs[kind] = (await start(taking, [kind])).runId;
  return runs;
}

async function disturb(runs: Record<string, string>): Promise<void> {
  for (const kind of ["paused", "class-paused"]) await getRun(runs[kind]).pause();
  await (await (env as any).PARKED.get("early-event")).sendEvent({ type: "news", payload: "sent early" });
  await resumeHook("continued", "sent early");
  await getRun(runs.continued).wakeUp();
  await resumeWebhook(
    "manual-webhook",
    new Request("https://app.test/", { method: "PUT", headers: { "x-from": "afar" }, body: "body" }),
  );
  stage.isChanged = true;
  await WORKFLOW_RUNS.getByName(runs.stalled)
    .reset()
    .catch(() => {});
  await resumeHook("stalled", "sent early");
}

export default {
  async fetch() {
    const runs = await startAll();
    await scheduler.wait(REST_MS);
    await disturb(runs);
    await scheduler.wait(REST_MS);
    for (const kind of ["child-itself", "signal-itself"]) runs[kind] = (await getWorld().hooks.getByToken(kind)).runId;
    if (!(await callRun(runs.stalled, "describe", {})).stalled) throw new Error("The run that should stall did not.");
    const listed = await WORKFLOW_INDEX.prepare("SELECT id FROM workflow_queues").raw();
    const queues = Object.fromEntries(listed.map(([id], at) => [`queue-${at}`, id]));
    const files = {
      "index.sql": await dumpDatabase(WORKFLOW_INDEX),
      "runs.json": `${JSON.stringify({ writtenAt: Date.now(), runs, queues }, null, 2)}\n`,
    };
    for (const [kind, runId] of Object.entries<string>({ ...runs, ...queues }))
      files[`${kind}.sql`] = await WORKFLOW_RUNS.getByName(runId).dump();
    return Response.json(files);
  },
};
