import { runInDurableObject } from "cloudflare:test";
import { exports } from "cloudflare:workers";
import * as fc from "fast-check";
import { afterEach, expect, test } from "vitest";
import { continueAsNew, createHook, getStepMetadata, RetryableError } from "workflow";
import { resumeHook, start } from "workflow/api";
import { callRun } from "../../src/client/transport.ts";
import { queueIdOf } from "../../src/journal/tickets.ts";
import { strictestOf } from "../../src/queues/line.ts";
import {
  alarmOf,
  crash,
  describeRun,
  failureOf,
  fireAlarm,
  hookAt,
  objectOf,
  pause,
  query,
  resultOf,
  skipTime,
  unique,
  until,
} from "../support/runs.ts";
import { gate, HOUR, release, trace, traced, traceOf } from "./probes.ts";

const BUILD = Symbol.for("perdure.build");
const byFirst = (key) => key;

/** Holds its place until its hook is resumed. */
async function turn(key, token, continues = false) {
  "use workflow";
  if (token) await createHook({ token });
  return continues ? continueAsNew(key, `${token} again`) : token;
}

async function exclusive(_key, label) {
  "use step";
  if (label === "flaky" && getStepMetadata().attempt === 1) throw new RetryableError("later", { retryAfter: "1h" });
  if (label === "held") await gate(label);
  else trace(label);
}

async function stepping(key, label) {
  "use workflow";
  await exclusive(key, label);
}

function declare(limit = 1) {
  turn.concurrency = { limit, key: byFirst };
  exclusive.concurrency = { limit, key: byFirst };
}
declare();

afterEach(() => {
  declare();
  Reflect.deleteProperty(globalThis, BUILD);
});

const queueOf = (fn, key) => queueIdOf({ kind: "concurrency", name: fn.workflowId ?? fn.stepId, key });
const waiting = ({ runId }) => until(async () => (await describeRun(runId)).queued);

/** One run that holds the key's only place, and one that waits for it. */
async function contend(continues = false) {
  const [key, token] = [unique(), unique()];
  const holder = await start(turn, [key, token, continues]);
  await hookAt(token);
  const waiter = await start(turn, [key, undefined]);
  return { key, token, holder, waiter };
}

test.each<[string, (held) => Promise<unknown>]>([
  ["completes", ({ token }) => resumeHook(token, {})],
  ["is cancelled", ({ holder }) => holder.cancel()],
  ["is deleted", ({ holder }) => holder.delete()],
  [
    "and the queue crash, and it completes",
    async ({ holder, key, token }) => {
      for (const name of [holder.runId, queueOf(turn, key)]) await crash(name);
      await resumeHook(token, {});
    },
  ],
])("a run's place goes to the next when it %s", async (_, end) => {
  const held = await contend();
  expect(await describeRun(held.waiter.runId)).toMatchObject({
    status: "pending",
    queued: { name: turn.workflowId, key: held.key },
  });
  await end(held);
  await held.waiter.returnValue;
});

test.each<[string, (held) => Promise<unknown>]>([
  ["a pause", ({ holder }) => holder.pause()],
  ["a restart", ({ holder }) => holder.restart()],
  ["continueAsNew", ({ token }) => resumeHook(token, {}).then(() => hookAt(`${token} again`))],
  ["a waiter being woken", ({ waiter }) => waiter.wakeUp()],
])("a run keeps its place through %s", async (_, disturb) => {
  const held = await contend(true);
  await disturb(held);
  await pause(200);
  expect(await held.waiter.status).toBe("pending");
  await held.holder.cancel();
  await held.waiter.returnValue;
});

test("a finished run that is restarted waits for a place again", async () => {
  const { key, token, waiter } = await contend();
  await resumeHook(token, {});
  await waiter.returnValue;
  const other = await start(turn, [key, token]);
  await hookAt(token);
  await waiter.restart();
  await waiting(waiter);
  await other.cancel();
  await waiter.returnValue;
});

test("a waiter that is paused or cancelled holds nobody up", async () => {
  const { key, holder, waiter } = await contend();
  const [cancelled, last] = [await start(turn, [key, undefined]), await start(turn, [key, undefined])];
  await Promise.all([waiter.pause(), cancelled.cancel()]);
  await holder.cancel();
  await last.returnValue;
  await waiter.resume();
  await waiter.returnValue;
});

test("a step that waits has no alarm, and goes on in a new object", async () => {
  const key = unique();
  const holder = await start(stepping, [key, "held"]);
  await traced(holder, "held");
  const waiter = await start(stepping, [key, "second"]);
  await waiting(waiter);
  const [step] = (await callRun(waiter.runId, "steps", {})).data;
  expect(step).toMatchObject({ status: "pending", attempt: 0, queued: { name: exclusive.stepId, key } });
  await until(async () => (await alarmOf(waiter.runId)) === null);
  await crash(waiter.runId);
  release(holder, "held");
  await waiter.returnValue;
  expect(traceOf(waiter)).toEqual(["second"]);
});

test("a step holds no place while it waits for a retry", async () => {
  const key = unique();
  const flaky = await start(stepping, [key, "flaky"]);
  await until(async () => (await callRun(flaky.runId, "steps", {})).data[0]?.retryAfter);
  await (await start(stepping, [key, "second"])).returnValue;
  expect(await flaky.status).toBe("running");
});

test.each([
  ["raised", () => declare(2)],
  ["removed", () => Object.assign(turn, { concurrency: undefined })],
])("a limit that a deploy has %s frees one who waits already", async (_, change) => {
  const { waiter } = await contend();
  change();
  globalThis[BUILD] = unique();
  await crash(waiter.runId);
  await waiter.returnValue;
});

test("a limit that has lost its key in a deploy still holds those who wait already", async () => {
  const { key, holder, waiter } = await contend();
  turn.concurrency = 1;
  expect(await callRun(queueOf(turn, key), "describeQueue", {})).toMatchObject({ limit: 1, waiting: 1 });
  await holder.cancel();
  await waiter.returnValue;
});

test("a place that a stray repeat of a request took is got back", async () => {
  const [key, gone] = [unique(), await start(turn, [unique(), undefined])];
  await gone.returnValue;
  const limit = { kind: "concurrency", name: turn.workflowId, key, limit: 1 } as const;
  const stray = { runId: gone.runId, limit, isNewest: true, priority: 0, awaitedBy: [], leaves: [] };
  await callRun(queueIdOf(limit), "exchange", { ...stray, asks: [{ ticket: "stray", holder: gone.runId }] });
  const waiter = await start(turn, [key, undefined]);
  expect(await waiter.status).toBe("pending");
  skipTime(11_000);
  await fireAlarm(queueIdOf(limit));
  await resultOf(waiter, queueIdOf(limit));
});

test("a queue is listed with its holders and backlog, and leaves nothing behind once it is empty", async () => {
  const { key, holder, waiter } = await contend();
  const listed = async () => {
    const headers = { authorization: "Bearer test-token" };
    const { data } = await (await exports.default.fetch("https://app.test/_workflow/api/queues", { headers })).json();
    return data.find((queue) => queue.key === key);
  };
  expect(await until(listed)).toMatchObject({
    name: turn.workflowId,
    limit: 1,
    holding: 1,
    waiting: 1,
    holders: [{ runId: holder.runId }],
    next: [{ runId: waiter.runId, priority: 0 }],
  });
  await holder.cancel();
  await waiter.returnValue;
  await until(async () => !(await listed()));
  skipTime(HOUR);
  const queue = queueOf(turn, key);
  await until(async () => {
    await runInDurableObject(objectOf(queue), (object: any) => object.alarm());
    return (await query(queue, "SELECT 1 FROM sqlite_master WHERE name = 'holders'")).length === 0;
  });
});

async function family(key, isChild = false) {
  "use workflow";
  if (!isChild) await (await start(family, [key, true])).returnValue;
}
family.concurrency = { limit: 1, key: byFirst };

test("a parent that holds the only place and waits for its child is reported", async () => {
  const key = unique();
  const parent = await start(family, [key]);
  const view = await until(async () => {
    const found = await callRun(queueOf(family, key), "describeQueue", {});
    return found?.isDeadlocked && found;
  });
  await until(async () => (await describeRun(view.next[0].runId)).isDeadlocked);
  await parent.cancel();
});

test("a run whose own step needs the place that it holds is reported", async () => {
  const shared = { name: unique(), limit: 1 };
  Object.assign(exclusive, { concurrency: shared });
  Object.assign(stepping, { concurrency: shared });
  const run = await start(stepping, ["", "never"]).finally(() => Reflect.deleteProperty(stepping, "concurrency"));
  await until(async () => (await describeRun(run.runId)).isDeadlocked);
  await run.cancel();
});

test("a step whose key differs each time it is worked out still runs", async () => {
  exclusive.concurrency = { limit: 1, key: unique };
  const run = await start(stepping, ["", "ran"]);
  await traced(run, "ran");
});

test.each([new Date(), "2030-01-01T00:00:00Z"])("%j is no period for a throttle", async (per) => {
  Object.assign(turn, { throttle: { limit: 1, per } });
  const starting = start(turn, ["", undefined]).finally(() => Reflect.deleteProperty(turn, "throttle"));
  await expect(starting).rejects.toThrow("per must be a length of time");
});

test.each([
  [0, "limit must be a whole number from 1 up, not 0"],
  ["5", 'not "5"'],
  [{ limt: 1 }, 'no setting "limt"'],
  [{ limit: 1, key: "account" }, "key must be a function"],
  [{ limit: 1, key: (job) => job.tenant.id }, "Its key threw"],
  [{ limit: 1, key: (job) => job.tenant }, "must be a string or a number, not undefined"],
  [{ limit: 1, key: async () => "late" }, "must be a string or a number, not a promise"],
  [{ limit: 1, key: () => 5n }, "not the bigint 5"],
  [{ limit: 1, key: () => ["a"] }, "not a list"],
  [{ limit: 1, key: () => Object.create(null) }, "not an object"],
  [[1, 2], "a name of its own"],
])("the limit %j is refused at once", async (concurrency, message) => {
  turn.concurrency = exclusive.concurrency = concurrency;
  await expect(start(turn, [{}, undefined])).rejects.toThrow(message);
  expect((await failureOf(await start(stepping, [{}, "never"]))).message).toContain(message);
});

async function settling(_key, value) {
  "use workflow";
  return value;
}
settling.debounce = { wait: "1h", maxWait: "90m", key: byFirst };

test("a debounced run is put off by each start, but not beyond maxWait", async () => {
  const key = unique();
  const run = await start(settling, [key, 1]);
  const { createdAt } = await describeRun(run.runId);
  skipTime(HOUR * 0.75);
  expect((await start(settling, [key, 2])).runId).toBe(run.runId);
  expect((await describeRun(run.runId)).startAt).toBe(createdAt + 1.5 * HOUR);
  await run.wakeUp();
  expect(await run.returnValue).toBe(2);
  await expect(start(settling, [key, new ReadableStream()])).rejects.toThrow("is debounced");
});

test("a run with no limits has no dealings with queues, and stays readable by older releases", async () => {
  Object.assign(exclusive, { concurrency: undefined });
  const run = await start(stepping, [unique(), "free"]);
  await run.returnValue;
  const rows = await query(run.runId, "SELECT entries FROM log");
  expect(JSON.stringify(rows)).not.toMatch(/ticket|"format\\":[^1]/);
});

test("throttles that share a name come to one rate that breaks none of them", async () => {
  const rate = fc.record({ limit: fc.integer({ min: 1, max: 500 }), perMs: fc.integer({ min: 1, max: 86_400_000 }) });
  const keepsToAll = fc.property(fc.array(rate, { minLength: 1, maxLength: 4 }), (rates) => {
    const common = strictestOf(rates);
    for (const { limit, perMs } of rates)
      expect(common.limit * Math.ceil(perMs / common.perMs)).toBeLessThanOrEqual(limit);
  });
  await fc.assert(keepsToAll, { seed: 1 });
});
