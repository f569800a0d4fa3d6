import { expect, test } from "vitest";
import { createHook, getStepMetadata, sleep } from "workflow";
import { getHookByToken, getRun, resumeHook, start } from "workflow/api";
import { getWorld } from "workflow/runtime";
import { currentScope } from "../../src/scope/scope.ts";
import {
  alarmOf,
  crash,
  describeRun,
  elapse,
  evict,
  failureOf,
  fireAlarm,
  hookAt,
  interceptCalls,
  loseNextReply,
  parked,
  resultOf,
  skipTime,
  tablesOf,
  unique,
  until,
  untilWithAlarms,
} from "../support/runs.ts";
import { caught, DAY, gate, HOUR, held, listening, MINUTE, mark, release, trace, traced, traceOf } from "./probes.ts";

async function threeSteps() {
  "use workflow";
  return [await mark("before"), await held("middle"), await mark("after")];
}

test("crashes: the alarm alone brings a run back, and only the step that was cut off runs again", async () => {
  const run = await start(threeSteps);
  await traced(run, "middle#1");
  await crash(run.runId);
  release(run, "middle#2");
  await elapse(run.runId, 10_000);
  await traced(run, "after");
  expect(await resultOf(run)).toEqual(["before", "middle#2", "after"]);
  expect(traceOf(run)).toEqual(["before", "middle#1", "middle#2", "after"]);
});

async function fanOut() {
  "use workflow";
  return Promise.all([held("slow"), ...Array.from({ length: 50 }, (_, index) => mark(index))]);
}

test("crashes: the finished steps of a fan-out do not run again", async () => {
  const run = await start(fanOut);
  const finished = async () => (await getWorld().steps.list({ runId: run.runId, pagination: { limit: 99 } })).data;
  await until(async () => (await finished()).filter(({ status }) => status === "completed").length === 50);
  await crash(run.runId);
  release(run, "slow#2");
  await elapse(run.runId, 10_000);
  expect(await resultOf(run)).toHaveLength(51);
  expect(traceOf(run)).toHaveLength(52);
});

async function besieged(token) {
  "use workflow";
  const hook = createHook({ token });
  return Promise.all([held("only"), hook, hook, sleep("1h")]);
}

test("crashes: alarms, payloads and wake-ups start no second attempt beside a live one", async () => {
  const token = unique();
  const run = await start(besieged, [token]);
  await traced(run, "only#1");
  for (const payload of [1, 2]) {
    await elapse(run.runId, MINUTE);
    await resumeHook(token, payload);
    await run.wakeUp();
  }
  release(run, "only#1");
  expect(await resultOf(run)).toEqual(["only#1", 1, 2, undefined]);
  expect(traceOf(run)).toEqual(["only#1"]);
});

async function poison() {
  "use step";
  trace(getStepMetadata().attempt);
  currentScope().run.detach(() => Promise.reject(new Error("a planned crash")));
  await new Promise(() => {});
}
async function poisoned() {
  "use workflow";
  await sleep("1m");
  await poison();
}

test("crashes: a step that resets the object on every attempt fails at its limit", async () => {
  const run = await start(poisoned);
  await parked(run.runId);
  for (const attempt of [1, 2, 3, 4]) {
    await elapse(run.runId, MINUTE).catch(() => {});
    await traced(run, attempt);
  }
  skipTime(MINUTE);
  expect((await failureOf(run)).cause.name).toBe("StepInterruptedError");
  expect(traceOf(run)).toEqual([1, 2, 3, 4]);
});

test("crashes: a cancelled run stays cancelled through a late result, a crash and its alarm", async () => {
  const run = await start(threeSteps);
  await traced(run, "middle#1");
  await run.cancel({ cancelReason: "enough" });
  release(run, "middle#1");
  await fireAlarm(run.runId);
  await crash(run.runId);
  await fireAlarm(run.runId);
  await run.wakeUp();
  await expect(run.returnValue).rejects.toMatchObject({ name: "WorkflowRunCancelledError", cancelReason: "enough" });
  expect(traceOf(run)).toEqual(["before", "middle#1"]);
});

test("crashes: a start whose answer is lost makes one run", async () => {
  const reply = loseNextReply("create");
  const run = await start(threeSteps);
  release(run, "middle#1");
  await run.returnValue;
  expect([reply.wasLost, traceOf(run)]).toEqual([true, ["before", "middle#1", "after"]]);
});

test("crashes: a caller that awaits the result outlasts a crash", async () => {
  const run = await start(threeSteps);
  const result = run.returnValue;
  await traced(run, "middle#1");
  await crash(run.runId);
  release(run, "middle#2");
  await fireAlarm(run.runId);
  expect(await result).toEqual(["before", "middle#2", "after"]);
});

async function sleeper(duration) {
  "use workflow";
  const before = Date.now();
  await sleep(duration);
  await mark("woke");
  return Date.now() - before;
}

const deadlineOf = async ({ runId }) =>
  (await getWorld().events.list({ runId })).data.find((event) => event.eventData.resumeAt).eventData.resumeAt;

test("sleeps: a 30-day sleep is one alarm at its deadline, and an early alarm does not end it", async () => {
  const run = await start(sleeper, ["30d"]);
  const deadline = (await deadlineOf(run)).getTime();
  await until(async () => (await alarmOf(run.runId)) === deadline);
  await evict(run.runId);
  skipTime(30 * DAY - MINUTE);
  await fireAlarm(run.runId);
  await crash(run.runId);
  await untilWithAlarms([run.runId], async () => {
    skipTime(500);
    return (await alarmOf(run.runId)) === deadline;
  });
  expect(traceOf(run)).toEqual([]);
  await elapse(run.runId, MINUTE);
  expect(await resultOf(run)).toBeGreaterThanOrEqual(30 * DAY);
});

test("sleeps: a sleep of years is made of several alarms", async () => {
  const run = await start(sleeper, ["3 years"]);
  for (let year = 0; year < 3; year++) {
    expect(traceOf(run)).toEqual([]);
    await evict(run.runId);
    await elapse(run.runId, 365 * DAY);
  }
  expect(await resultOf(run)).toBeGreaterThanOrEqual(3 * 365 * DAY);
});

test.each([0, 1, 25, 120])("sleeps: a real sleep of %i ms does not wake early", async (ms) => {
  expect(await (await start(sleeper, [ms])).returnValue).toBeGreaterThanOrEqual(ms);
});

test("sleeps: a past date is no wait, and an unclear duration is an error that quotes it", async () => {
  await (await start(sleeper, [new Date(0)])).returnValue;
  expect((await failureOf(await start(sleeper, ["5 parsecs"]))).message).toContain('"5 parsecs"');
});

async function sleepers() {
  "use workflow";
  const order = [];
  await Promise.all(["3h", "1h", "2h"].map((duration) => sleep(duration).then(() => order.push(duration))));
  return order;
}

test("sleeps: sleeps that are all overdue end in the order of their deadlines", async () => {
  const run = await start(sleepers);
  await evict(run.runId);
  await elapse(run.runId, DAY);
  expect(await resultOf(run)).toEqual(["1h", "2h", "3h"]);
});

test("sleeps: wakeUp ends the chosen sleeps, or all", async () => {
  const run = await start(sleepers);
  await evict(run.runId);
  const { correlationId } = (await getWorld().events.list({ runId: run.runId })).data.at(-1);
  expect(await run.wakeUp({ correlationIds: [correlationId] })).toEqual({ stoppedCount: 1 });
  expect(await run.wakeUp()).toEqual({ stoppedCount: 2 });
  expect(await run.returnValue).toEqual(["2h", "3h", "1h"]);
});

async function listener(token) {
  "use workflow";
  return await createHook({ token });
}

test("sleeps: a run that waits on a hook alone comes to have no alarm", async () => {
  const token = unique();
  const run = await start(listener, [token]);
  await until(async () => (await alarmOf(run.runId)) === null);
  await evict(run.runId);
  await resumeHook(token, "hello");
  expect(await run.returnValue).toBe("hello");
});

test("no call on an unknown run creates storage", async () => {
  const runId = `wrun_${"0".repeat(26)}`;
  const run = getRun(runId);
  const world = getWorld();
  const calls = [
    () => run.status,
    () => run.returnValue,
    () => run.cancel(),
    () => run.wakeUp(),
    () => run.pause(),
    () => run.restart(),
    () => run.delete(),
    () => run.readable.getReader().read(),
    () => world.events.list({ runId }),
    () => world.streams.write(runId, "name", "chunk"),
    () => getHookByToken(`whtk_${"0".repeat(58)}`),
    () => getRun("not an id").status,
  ];
  for (const call of calls) await expect(call()).rejects.toMatchObject({ status: 404 });
  expect([await run.exists, await tablesOf(runId), await alarmOf(runId)]).toEqual([false, [], null]);
});

async function child(token) {
  "use workflow";
  const payload = await createHook({ token });
  if (payload === "fail") throw new RangeError("the child failed");
  return payload;
}
async function parent(token, options) {
  "use workflow";
  const run = await start(child, [token], options);
  return run.returnValue.catch((error) => [error.name, error.cause?.message]);
}
async function family(options = {}) {
  const token = unique();
  const run = await start(parent, [token, options]);
  const { runId } = await hookAt(token);
  await parked(run.runId);
  return { run, token, child: getRun(runId) };
}

test("child runs: a parent parks with no alarm, and the child's end wakes it", async () => {
  const { run, token, child } = await family();
  await until(async () => (await alarmOf(run.runId)) === null);
  await evict(run.runId);
  await resumeHook(token, "done");
  await crash(child.runId);
  expect(await resultOf(run, child.runId)).toBe("done");
  expect((await describeRun(child.runId)).attributes).toEqual({ $parentRunId: run.runId, $rootRunId: run.runId });
});

test.each([
  ["fails", ({ token }) => resumeHook(token, "fail"), ["WorkflowRunFailedError", "the child failed"]],
  ["is cancelled", ({ child }) => child.cancel(), ["WorkflowRunCancelledError", undefined]],
  ["is deleted", ({ child }) => child.delete(), ["WorkflowRunNotFoundError", undefined]],
])("child runs: a parent can catch it when its child %s", async (_, end, expected) => {
  const members = await family();
  await end(members);
  expect(await members.run.returnValue).toEqual(expected);
});

test("child runs: a waiting parent gets the result of a child that is not retained", async () => {
  const { run, token } = await family({ retention: 0 });
  await until(async () => (await alarmOf(run.runId)) === null);
  await resumeHook(token, "done");
  expect(await run.returnValue).toBe("done");
});

test("child runs: a start that is cut off and attempted again names the same child", async () => {
  const token = unique();
  const run = await start(parent, [token, {}], { startAt: "1h" });
  const children = [];
  const spy = interceptCalls(async (send, { method, runId }) => {
    const reply = await send();
    if (method === "create" && children.push(runId) === 1) await until(() => false);
    return reply;
  });
  await run.wakeUp();
  await hookAt(token);
  await crash(run.runId);
  await fireAlarm(run.runId);
  await parked(run.runId);
  spy.mockRestore();
  await resumeHook(token, "done");
  expect([await run.returnValue, children]).toEqual(["done", [children[0], children[0]]]);
});

async function countdown(depth) {
  "use workflow";
  return depth === 0 ? 0 : 1 + (await (await start(countdown, [depth - 1])).returnValue);
}

test("child runs: each generation of descendants wakes the one before", async () => {
  expect(await (await start(countdown, [6])).returnValue).toBe(6);
});

async function untilAborted(signal) {
  "use step";
  trace(`listening#${getStepMetadata().attempt}`);
  await until(() => signal.aborted);
  return signal.reason;
}
async function aborting(token) {
  "use workflow";
  const controller = new AbortController();
  const work = untilAborted(controller.signal);
  controller.abort(await createHook({ token }));
  return work;
}

test.each([false, true])(
  "abort signals: the workflow's abort reaches a running step (after a crash: %s)",
  async (crashes) => {
    const token = unique();
    const run = await start(aborting, [token]);
    await traced(run, "listening#1");
    await hookAt(token);
    if (crashes) await crash(run.runId);
    await resumeHook(token, "stop");
    expect(await run.returnValue).toBe("stop");
  },
);

async function abort(controller) {
  "use step";
  await gate("aborting");
  controller.abort("over quota");
}
async function abortedByStep() {
  "use workflow";
  const controller = new AbortController();
  const seen = [];
  controller.signal.addEventListener("abort", () => void seen.push("listener"));
  await sleep("1h");
  seen.push(controller.signal.aborted);
  seen.push(...(await Promise.all([untilAborted(controller.signal), abort(controller)])));
  await sleep("1h");
  return [...seen, controller.signal.reason];
}

test("abort signals: a step's abort reaches its siblings and the workflow, and is replayed at the same point", async () => {
  const run = await start(abortedByStep);
  await evict(run.runId);
  await elapse(run.runId, HOUR);
  await traced(run, "listening#1");
  release(run, "aborting");
  await parked(run.runId);
  await evict(run.runId);
  await elapse(run.runId, HOUR);
  expect(await resultOf(run)).toEqual([false, "listener", "over quota", undefined, "over quota"]);
});

async function givenSignal(signal) {
  "use workflow";
  await sleep("1h");
  return untilAborted(signal);
}

test("abort signals: a signal given to start reaches an evicted run", async () => {
  const controller = new AbortController();
  const run = await start(givenSignal, [controller.signal]);
  await evict(run.runId);
  controller.abort("the caller left");
  await run.wakeUp();
  expect(await run.returnValue).toBe("the caller left");
});

async function listeningChild(signal) {
  "use workflow";
  return untilAborted(signal);
}
async function abortingParent(token) {
  "use workflow";
  const controller = new AbortController();
  const run = await start(listeningChild, [controller.signal]);
  controller.abort(await createHook({ token }));
  return run.returnValue;
}

test("abort signals: a parent's abort reaches the child that it gave the signal to", async () => {
  const { run, token } = await listening(abortingParent);
  await resumeHook(token, "stop");
  expect(await run.returnValue).toBe("stop");
});

async function checks(signal) {
  "use step";
  trace("checked");
  signal.throwIfAborted();
}
async function abortedAlready() {
  "use workflow";
  const controller = new AbortController();
  controller.abort();
  return (await caught(checks(controller.signal))).name;
}

test("abort signals: a step that throws an AbortError is not retried", async () => {
  const run = await start(abortedAlready);
  expect([await run.returnValue, traceOf(run)]).toEqual(["FatalError", ["checked"]]);
});
