import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { workflowSchedules } from "perdure/worker";
import { afterEach, expect, test } from "vitest";
import { cancelled, createHook, FatalError, getStepMetadata, getWritable, sleep } from "workflow";
import { resumeHook, start } from "workflow/api";
import { getWorld } from "workflow/runtime";
import { engineNow } from "../../src/scope/platform.ts";
import {
  alarmOf,
  asleep,
  crash,
  describeRun,
  elapse,
  evict,
  failureOf,
  fireAlarm,
  hookAt,
  loseNextReply,
  objectOf,
  parked,
  resultOf,
  skipTime,
  tablesOf,
  unique,
  until,
  untilWithAlarms,
} from "../support/runs.ts";
import { caught, DAY, HOUR, held, MINUTE, mark, readAll, release, trace, traced, traceOf } from "./probes.ts";

afterEach(() => {
  env.WORKFLOW_RETENTION = undefined;
});

async function quick(label = "ran") {
  "use workflow";
  return mark(label);
}

async function stoppable() {
  "use step";
  const { signal } = getStepMetadata();
  trace("started");
  await until(() => signal.aborted);
  trace("signalled");
  throw signal.reason;
}

async function working() {
  "use workflow";
  try {
    await stoppable();
  } finally {
    await mark("cleaned up");
  }
}

test.each([
  [false, ["started", "signalled"]],
  [true, ["started", "signalled", "cleaned up"]],
])("cancel: signals the running step, and cleans up only if graceful (%s)", async (graceful, expected) => {
  const run = await start(working);
  await traced(run, "started");
  await run.cancel({ graceful, cancelReason: "changed my mind" });
  await expect(run.returnValue).rejects.toMatchObject({ cancelReason: "changed my mind" });
  await traced(run, "signalled");
  expect(traceOf(run)).toEqual(expected);
});

async function compensating(token) {
  "use workflow";
  const order = [];
  const waits = [cancelled(), sleep("1y"), createHook({ token })];
  await Promise.all(waits.map((wait) => wait.then(undefined, (error) => error.name).then((end) => order.push(end))));
  await mark("refund");
  await sleep("1h");
  return order;
}

test.each(["evicted", "paused"])(
  "cancel: graceful: tells a run that is %s, then interrupts its waits",
  async (state) => {
    const token = unique();
    const run = await start(compensating, [token]);
    await hookAt(token);
    if (state === "paused") await run.pause();
    await evict(run.runId);
    await run.cancel({ graceful: true, cancelReason: "why" });
    await traced(run, "refund");
    await asleep(run.runId);
    await run.cancel({ graceful: true, cancelReason: "again" });
    await evict(run.runId);
    expect(await run.status).toBe("running");
    await elapse(run.runId, HOUR);
    expect(await resultOf(run)).toEqual(["why", "WorkflowRunCancelledError", "WorkflowRunCancelledError"]);
  },
);

async function failing() {
  "use step";
  throw new Error("down");
}
failing.retryDelay = "1d";
async function retrying() {
  "use workflow";
  return Promise.race([failing(), cancelled()]);
}

test("cancel: graceful: code can race cancelled() against a step that waits for its retry", async () => {
  const run = await start(retrying);
  await parked(run.runId);
  await run.cancel({ graceful: true, cancelReason: "give up" });
  expect(await run.returnValue).toBe("give up");
});

async function stubborn() {
  "use workflow";
  for (;;) await caught(sleep("1d"));
}

test("cancel: a plain one ends a run that ignores a graceful one, and can be repeated", async () => {
  const run = await start(stubborn);
  await run.cancel({ graceful: true });
  expect(await run.status).toBe("running");
  await run.cancel();
  await run.cancel();
  expect(await run.status).toBe("cancelled");
});

test("cancel: a completed run refuses cancel, pause and resume with 409", async () => {
  const run = await start(quick);
  await run.returnValue;
  for (const action of ["cancel", "pause", "resume"])
    await expect(run[action]()).rejects.toMatchObject({ status: 409 });
});

async function stages(token) {
  "use workflow";
  const hook = createHook({ token });
  const [step, payload] = await Promise.all([held("first"), hook, sleep("1h")]);
  return [step, payload, await mark("second")];
}

test("pause: lets an attempt finish and takes payloads, but runs nothing until resume", async () => {
  const token = unique();
  const run = await start(stages, [token]);
  await traced(run, "first#1");
  await run.pause();
  release(run, "first#1");
  await resumeHook(token, "sent");
  await parked(run.runId);
  await untilWithAlarms([run.runId], async () => !skipTime(HOUR) && (await alarmOf(run.runId)) === null);
  await evict(run.runId);
  expect([(await describeRun(run.runId)).paused, traceOf(run)]).toEqual([true, ["first#1"]]);
  await run.resume();
  expect(await resultOf(run)).toEqual(["first#1", "sent", "second"]);
});

test("pause: an attempt lost in a crash is made again on resume, and a sleep keeps its deadline", async () => {
  const token = unique();
  const run = await start(stages, [token]);
  await traced(run, "first#1");
  await run.pause();
  await crash(run.runId);
  await elapse(run.runId, MINUTE);
  await resumeHook(token, "sent");
  expect(traceOf(run)).toEqual(["first#1"]);
  release(run, "first#2");
  await run.resume();
  await parked(run.runId);
  await evict(run.runId);
  await elapse(run.runId, HOUR);
  expect(await resultOf(run)).toEqual(["first#2", "sent", "second"]);
});

test("pause: holds a delayed run past its time", async () => {
  const run = await start(quick, [], { startAt: "1h" });
  await run.pause();
  await elapse(run.runId, DAY);
  expect(await run.status).toBe("pending");
  await run.resume();
  expect(await resultOf(run)).toBe("ran");
});

const repaired = new Set();
async function fragile(key) {
  "use step";
  trace("fragile");
  await getWritable().getWriter().write("tried");
  if (!repaired.has(key)) throw new FatalError("broken");
  return getStepMetadata().stepId;
}
async function pipeline(token) {
  "use workflow";
  using hook = createHook({ token });
  return [await mark("first"), await hook, await fragile(token), await mark("last")];
}
async function failedRun() {
  const token = unique();
  const run = await start(pipeline, [token]);
  await resumeHook(await hookAt(token), "approved");
  await failureOf(run);
  repaired.add(token);
  await evict(run.runId);
  return { run, token, failed: (await getWorld().steps.list({ runId: run.runId })).data[0] };
}

test("restart: from a step keeps the results and payloads before it, and gives the step a new id", async () => {
  const { run, failed } = await failedRun();
  const reply = loseNextReply("restart");
  await run.restart({ from: failed.stepId });
  const [first, payload, stepId] = await run.returnValue;
  expect([reply.wasLost, first, payload]).toEqual([true, "first", "approved"]);
  expect(stepId).not.toBe(failed.stepId);
  expect(traceOf(run)).toEqual(["first", "fragile", "fragile", "last"]);
  expect(await readAll(run.readable)).toEqual(["tried", "tried"]);
});

test("restart: with no step starts over, and claims its tokens again", async () => {
  const { run, token } = await failedRun();
  await run.restart();
  await resumeHook(await hookAt(token), "approved again");
  expect((await run.returnValue)[1]).toBe("approved again");
  expect(traceOf(run)).toEqual(["first", "fragile", "first", "fragile", "last"]);
});

test("restart: from an unknown step changes nothing", async () => {
  const { run } = await failedRun();
  await expect(run.restart({ from: "step_nope" })).rejects.toMatchObject({ status: 404 });
  expect(await run.status).toBe("failed");
});

async function napping() {
  "use workflow";
  await Promise.all([sleep("1h"), mark("beside")]);
  return mark("rested");
}

test.each([false, true])("restart: revives a cancelled run and its earlier sleep (graceful: %s)", async (graceful) => {
  const run = await start(napping);
  await parked(run.runId);
  await run.cancel({ graceful });
  await caught(run.returnValue);
  await run.restart({ from: (await getWorld().steps.list({ runId: run.runId })).data[0].stepId });
  await parked(run.runId);
  await evict(run.runId);
  await elapse(run.runId, HOUR);
  expect(await resultOf(run)).toBe("rested");
});

test("starting: one key gives one run for each workflow, however many calls race", async () => {
  const idempotencyKey = unique();
  const runs = await Promise.all(Array.from({ length: 10 }, (_, at) => start(quick, [at], { idempotencyKey })));
  expect(new Set(runs.map(({ runId }) => runId)).size).toBe(1);
  const result = await runs[0].returnValue;
  expect(await (await start(quick, ["later"], { idempotencyKey })).returnValue).toBe(result);
  expect(traceOf(runs[0])).toEqual([result]);
  expect((await start(tagged, [unique()], { idempotencyKey })).runId).not.toBe(runs[0].runId);
});

test("starting: a key is free again once its run is deleted", async () => {
  const idempotencyKey = unique();
  const first = await start(quick, ["first"], { idempotencyKey });
  await first.returnValue;
  await first.delete();
  const second = await start(quick, ["second"], { idempotencyKey });
  expect(await second.returnValue).toBe("second");
  await until(async () => (await rowsInIndex(second.runId)) === 1);
});

test.each(["2h", () => new Date(engineNow() + 2 * HOUR)])(
  "starting: a delayed run is pending until its time (%#)",
  async (at) => {
    const run = await start(quick, [], { startAt: typeof at === "string" ? at : at() });
    await evict(run.runId);
    await elapse(run.runId, 2 * HOUR - MINUTE);
    expect([await run.status, await run.startedAt]).toEqual(["pending", undefined]);
    await evict(run.runId);
    await elapse(run.runId, MINUTE);
    expect(await resultOf(run)).toBe("ran");
  },
);

test("starting: a delayed run can be woken, or cancelled before it runs anything", async () => {
  const [woken, dropped] = [await start(quick, { startAt: "1d" }), await start(quick, { startAt: "1d" })];
  await woken.wakeUp();
  await dropped.cancel({ graceful: true });
  await elapse(dropped.runId, 2 * DAY);
  expect([await woken.returnValue, await dropped.status, traceOf(dropped)]).toEqual(["ran", "cancelled", []]);
});

test.each([
  [() => start(mark, []), /use workflow/],
  [() => start(quick, "text"), /as a list/],
  [() => start(quick, { orderId: 7 }), /as a list/],
  [() => start(quick, [], { startAt: "tomorrow" }), /startAt.*"tomorrow"/],
  [() => start(quick, [], { retention: "ages" }), /retention.*"ages"/],
  [() => start(quick, [], { idempotencyKey: "" }), /idempotencyKey/],
  [() => start(quick, [], { attributes: { count: 1 } }), /"count" must be a string/],
  [() => quick(), /start\(quick/],
])("starting: a misuse is refused with its fix (%#)", (call, message) => expect(call()).rejects.toThrow(message));

async function nightly() {
  "use workflow";
}

test("starting: a cron firing starts one run, even if it is delivered twice", async () => {
  const scheduled = workflowSchedules({ "0 9 * * mon": nightly, "0 0 * * *": quick });
  for (const scheduledTime of [DAY, DAY, 8 * DAY]) await scheduled({ cron: "0 9 * * MON", scheduledTime });
  const listed = async () => (await getWorld().runs.list({ workflowName: nightly.workflowId })).data;
  await until(async () => (await listed()).length >= 2);
  expect(await listed()).toHaveLength(2);
  expect(() => workflowSchedules({ "* * * * *": mark })).toThrow(/use workflow/);
});

test("starting: the sweep wakes a run whose alarm the platform gave up on", async () => {
  const run = await start(quick, [], { startAt: "1h" });
  await until(() => rowsInIndex(run.runId));
  await evict(run.runId);
  await runInDurableObject(objectOf(run.runId), (_, state) => state.storage.deleteAlarm());
  skipTime(2 * HOUR);
  await workflowSchedules()({ cron: "*/5 * * * *", scheduledTime: engineNow() });
  expect(await run.returnValue).toBe("ran");
});

async function tagged(token) {
  "use workflow";
  await getWritable().getWriter().write("chunk");
  createHook();
  return await createHook({ token });
}

async function rowsInIndex(runId) {
  const tables = ["workflow_runs", "workflow_attributes", "workflow_tokens"];
  const sql = `SELECT ${tables.map((table) => `(SELECT count(*) FROM ${table} WHERE run_id = ?1)`).join(" + ")} AS total`;
  return env.WORKFLOW_INDEX.prepare(sql).bind(runId).first("total");
}

async function indexedRun(options = {}) {
  const token = unique();
  const run = await start(tagged, [token], { attributes: { customer: token }, ...options });
  await until(async () => (await rowsInIndex(run.runId)) === 4);
  return { run, finish: () => resumeHook(token, "x".repeat(100_000)).then(() => run.returnValue) };
}
async function expectNothingLeft(run) {
  await untilWithAlarms([run.runId], async () => (await tablesOf(run.runId)).length === 0);
  expect([await run.exists, await alarmOf(run.runId), await rowsInIndex(run.runId)]).toEqual([false, null, 0]);
}

test.each([
  ["by default", undefined, undefined, 30 * DAY],
  ["by the variable", "1w", undefined, 7 * DAY],
  ["by the option, which wins", "1w", "2h", 2 * HOUR],
])("retention: a finished run leaves nothing after its retention, set %s", async (_, variable, retention, keptMs) => {
  env.WORKFLOW_RETENTION = variable;
  const { run, finish } = await indexedRun({ retention });
  await finish();
  await evict(run.runId);
  await elapse(run.runId, keptMs - MINUTE);
  expect(await run.exists).toBe(true);
  await evict(run.runId);
  skipTime(MINUTE);
  await expectNothingLeft(run);
});

test('retention: an unfinished run never expires, nor does one kept "forever"', async () => {
  const [unfinished, kept] = [await indexedRun({ retention: "1s" }), await indexedRun({ retention: "forever" })];
  await kept.finish();
  skipTime(900 * DAY);
  for (const { run } of [unfinished, kept]) {
    await untilWithAlarms([run.runId], async () => (await alarmOf(run.runId)) === null);
    expect(await run.exists).toBe(true);
  }
});

test("retention: delete leaves nothing of a run that is still going, even if a crash follows", async () => {
  const { run } = await indexedRun();
  await run.delete();
  await crash(run.runId);
  skipTime(MINUTE);
  await expectNothingLeft(run);
});

async function busy() {
  "use workflow";
  await stoppable();
}

test("retention: a step that outlives its deleted run stores nothing", async () => {
  const run = await start(busy);
  await traced(run, "started");
  const result = caught(run.returnValue);
  await run.delete();
  await traced(run, "signalled");
  expect((await result).name).toBe("WorkflowRunNotFoundError");
  await expectNothingLeft(run);
  await expect(fireAlarm(run.runId)).rejects.toThrow("no alarm");
});
