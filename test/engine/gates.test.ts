// Which run a start of a singleton or a debounced workflow comes to.

import { runInDurableObject } from "cloudflare:test";
import { WorkflowEntrypoint } from "cloudflare:workers";
import { bindWorkflow, workflowSchedules } from "perdure/worker";
import { describe, expect, test } from "vitest";
import { createHook } from "workflow";
import { start } from "workflow/api";
import { callRun } from "../../src/client/transport.ts";
import { derivedRunId } from "../../src/journal/ids.ts";
import { queueIdOf } from "../../src/journal/tickets.ts";
import { platform } from "../../src/scope/platform.ts";
import {
  crash,
  describeRun,
  evict,
  failureOf,
  fireIfDue,
  loseNextReply,
  objectOf,
  query,
  resultOf,
  skipTime,
  unique,
  until,
} from "../support/runs.ts";
import { DAY, HOUR } from "./probes.ts";

const byFirst = (key) => key;

async function replacing(_key, _value?) {
  "use workflow";
  await createHook();
}
replacing.singleton = { mode: "cancel", key: byFirst };

async function skipping(_key, _value?) {
  "use workflow";
  await createHook();
}
skipping.singleton = { mode: "skip", key: byFirst };

async function charge(_key, value?) {
  "use workflow";
  return ["charge", value];
}
charge.debounce = { name: "money", wait: "1h", key: byFirst };

async function refund(_key, value) {
  "use workflow";
  return ["refund", value];
}
refund.debounce = charge.debounce;

const MERGING = Object.entries({ skip: skipping, debounce: charge });

test.each([...MERGING, ["cancel", replacing]])(
  "racing repeats of a key make one live run: %s",
  async (_, workflow: any) => {
    const key = unique();
    const runs = await Promise.all([1, 2, 3].map(() => start(workflow, [key], { idempotencyKey: key })));
    expect(new Set(runs.map(({ runId }) => runId)).size).toBe(1);
    expect(await runs[0].status).not.toBe("cancelled");
  },
);

test("of racing starts that replace each other, and their repeats, one is left", async () => {
  const key = unique();
  const runs = await Promise.all([..."abab"].map((id) => start(replacing, [key], { idempotencyKey: key + id })));
  const statuses = await Promise.all(runs.slice(0, 2).map((run) => run.status));
  expect(statuses.filter((status) => status === "cancelled")).toHaveLength(1);
});

describe.each(MERGING)("an idempotency key that came to another run by %s", (_, workflow: any) => {
  async function redirected() {
    const key = unique();
    const first = await start(workflow, [key]);
    const repeat = () => start(workflow, [key], { idempotencyKey: key });
    const lost = loseNextReply("create");
    expect((await repeat()).runId).toBe(first.runId);
    expect(lost.wasLost).toBe(true);
    await first.cancel();
    return { key, first, repeat };
  }

  test("still gives that run long after its end", async () => {
    const { key, first, repeat } = await redirected();
    const gate = queueIdOf({
      kind: "singleton",
      name: "",
      key: await derivedRunId("key", workflow.workflowId, key),
    });
    skipTime(29 * DAY);
    await fireIfDue(gate);
    await crash(gate);
    expect((await repeat()).runId).toBe(first.runId);
  });

  test("is freed when that run is deleted", async () => {
    const { first, repeat } = await redirected();
    await first.delete();
    const fresh = await repeat();
    expect(fresh.runId).not.toBe(first.runId);
    expect((await repeat()).runId).toBe(fresh.runId);
  });
});

test("a repeat of an earlier start does not bring its arguments back", async () => {
  const key = unique();
  const run = await start(charge, [key, 0]);
  for (const value of [1, 2, 1]) await start(charge, [key, value], { idempotencyKey: key + value });
  await run.wakeUp();
  expect(await run.returnValue).toEqual(["charge", 2]);
});

test("a workflow is never run with the arguments of another that shares its debounce's name", async () => {
  const key = unique();
  const runs = [await start(charge, [key, 1]), await start(refund, [key, 2])];
  const results = runs.map((run) => run.wakeUp().then(() => run.returnValue));
  expect(await Promise.all(results)).toEqual([
    ["charge", 1],
    ["refund", 2],
  ]);
});

async function awaitChild(key) {
  "use step";
  await (await start(recursive, [key, "child"])).returnValue;
}

async function recursive(key, from) {
  "use workflow";
  if (from === "step") await awaitChild(key);
  if (from === "workflow") await (await start(recursive, [key, "child"])).returnValue;
}
recursive.singleton = skipping.singleton;

test.each(["workflow", "step"])(
  "a singleton that is given itself as a child fails to await it in a %s",
  async (from) => {
    expect((await failureOf(await start(recursive, [unique(), from]))).message).toContain("its own end");
  },
);

async function crowded(_key, value) {
  "use workflow";
  if (value === "holds") await createHook();
  return value;
}
crowded.debounce = { wait: "1h", maxWait: "1h", key: byFirst };
crowded.concurrency = 1;

test("past maxWait, a further start does not cost a debounced run its turn", async () => {
  const line = () => callRun(queueIdOf({ kind: "concurrency", name: crowded.workflowId }), "describeQueue", {});
  const runs = [];
  for (const key of ["holds", "busy", "later"]) runs.push(await start(crowded, [key, key]));
  const [holder, busy, later] = runs;
  skipTime(HOUR + 1);
  for (const [at, { runId }] of runs.entries()) {
    await fireIfDue(runId);
    await until(async () => (await line())?.waiting === at);
  }
  const { next } = await line();
  expect((await start(crowded, ["busy", "latest"])).runId).toBe(busy.runId);
  expect((await describeRun(busy.runId)).queued).toBeDefined();
  expect((await line()).next).toEqual(next);
  await holder.cancel();
  expect(await resultOf(busy, queueIdOf({ kind: "concurrency", name: crowded.workflowId }))).toBe("latest");
  await later.delete();
});

class Echo extends WorkflowEntrypoint {
  async run({ payload }) {
    return payload;
  }
}
const debounced = bindWorkflow("DEBOUNCED", Echo, { debounce: { wait: "1h" } });
const skipped = bindWorkflow("SKIPPED", Echo, { singleton: { mode: "skip" } });

test("the last of a batch has the last word, and its ids are used up", async () => {
  const made = await debounced.createBatch([1, 2, 3].map((params) => ({ id: `i${params}`, params })));
  expect(made.map(({ id }) => id)).toEqual(["i1", "i1", "i1"]);
  await expect(debounced.create({ id: "i2", params: 2 })).rejects.toThrow('"i2" already exists');
  await callRun(await derivedRunId("instance", "DEBOUNCED", "i1"), "begin", {});
  expect(await until(async () => (await made[0].status()).output)).toBe(3);
});

test.each([debounced, skipped])("an agent is told why it cannot start $name", async (binding) => {
  await expect(binding.create({ params: { __workflowName: binding.name } })).rejects.toThrow("An agent tracks");
});

async function slowJob() {
  "use workflow";
  await createHook();
}
slowJob.singleton = { mode: "skip" };

class Waiting extends WorkflowEntrypoint {
  async run({ schedule }: any, step) {
    await step.waitForEvent("go", { type: "go" });
    return schedule;
  }
}

test("a schedule's firings keep to limits, though each is delivered twice", async () => {
  const cron = "* * * * *";
  const lined = bindWorkflow("LINED", Waiting, { concurrency: 1, schedules: [cron] });
  const replaced = bindWorkflow("REPLACED", Waiting, { singleton: { mode: "cancel" } });
  const scheduled = workflowSchedules({ [cron]: [slowJob, replaced] });
  for (const minute of [1, 2, 1, 3, 2]) await scheduled({ cron, scheduledTime: minute * 60_000 });
  const statusesOf = async (workflowName) =>
    (await platform().directory.listRuns({ workflowName }, { order: "asc" })).data.map(({ status }) => status).join();
  await until(async () => (await statusesOf(lined.name)) === "running,pending,pending");
  await until(async () => (await statusesOf(replaced.name)) === "cancelled,cancelled,running");
  expect(await statusesOf(slowJob.workflowId)).toBe("running");
});

test("a debounced run's row stops growing, however many starts it takes", async () => {
  const key = unique();
  const { runId } = await start(charge, [key, 0]);
  // As after that many starts.
  const earlier = JSON.stringify(Array.from({ length: 20_000 }, (_, at) => `${at}`.padStart(24, "0")));
  await runInDurableObject(objectOf(runId), (_, { storage }) => {
    storage.sql.exec("UPDATE log SET entries = json_set(entries, '$[0].keys', json(?)) WHERE seq = 1", earlier);
  });
  await evict(runId);
  const longestRow = async () => (await query(runId, "SELECT max(length(entries)) AS n FROM log"))[0].n;
  expect(await longestRow()).toBeGreaterThan(500_000);
  const run = await start(charge, [key, 1]);
  expect([run.runId, (await longestRow()) < 128_000]).toEqual([runId, true]);
  await run.wakeUp();
  expect(await run.returnValue).toEqual(["charge", 1]);
});
