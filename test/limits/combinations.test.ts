import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { continueAsNew, createHook, sleep } from "workflow";
import { getRun, resumeHook, start } from "workflow/api";
import {
  asleep,
  crash,
  describeRun,
  fireIfDue,
  hookAt,
  interceptCalls,
  pause,
  resetTime,
  skipTime,
  unique,
  until,
} from "../support/runs.ts";
import { kill, resetTally, tally, useStandIns } from "./stand-ins.ts";

// @perdure-shared
const seen = { opened: 0, cancelled: 0, bodies: 0, isOpen: false };

useStandIns();
beforeEach(() => {
  resetTally();
  Object.assign(seen, { opened: 0, cancelled: 0, bodies: 0, isOpen: false });
  for (const level of ["error", "warn"] as const) vi.spyOn(console, level).mockImplementation(() => {});
});
afterEach(() => {
  resetTime();
  vi.restoreAllMocks();
});

async function finish({ runId }) {
  let kills = 0;
  await until(async () => {
    if (kills < tally.kills) skipTime(8000);
    kills = tally.kills;
    await fireIfDue(runId);
    return (await describeRun(runId)).completedAt;
  });
  return getRun(runId).returnValue;
}

async function words(count) {
  "use step";
  let at = 0;
  return new ReadableStream({
    async pull(controller) {
      await scheduler.wait(300);
      if (at < count) controller.enqueue(`w${at++}`);
      else controller.close();
    },
  });
}
async function silence() {
  "use step";
  seen.opened++;
  return new ReadableStream({ cancel: () => void seen.cancelled++ });
}
async function shout(stream) {
  "use step";
  return stream.pipeThrough(new TransformStream({ transform: (word, out) => out.enqueue(word.toUpperCase()) }));
}

async function pipeline() {
  "use workflow";
  return shout(await words(12));
}

test("a result that is made from another flowing stream is whole", async () => {
  const stream = await finish(await start(pipeline));
  expect(await Array.fromAsync(stream)).toHaveLength(12);
});

async function quietPipeline() {
  "use workflow";
  await shout(await silence());
  await sleep("30 days");
}

test("a quiet pipeline does not keep its sleeping run awake", async () => {
  const run = await start(quietPipeline);
  await asleep(run.runId);
  await pause(1000);
  const { timers } = tally;
  await run.cancel();
  expect(timers).toBe(0);
});

async function reopening(left) {
  "use workflow";
  await silence();
  if (left > 0) return continueAsNew(left - 1);
  await sleep("30 days");
}

test("a source that a restart discards is cancelled", async () => {
  const run = await start(reopening, [0]);
  await asleep(run.runId);
  await run.restart();
  await asleep(run.runId);
  expect([seen.opened, seen.cancelled]).toEqual([2, 1]);
});

test("a source that is not passed to the next generation is cancelled", async () => {
  const run = await start(reopening, [1]);
  await asleep(run.runId);
  expect([seen.opened, seen.cancelled]).toEqual([2, 1]);
});

async function ignoring(_stream) {
  "use workflow";
}
async function handOver() {
  "use step";
  await start(ignoring, [new ReadableStream({ cancel: () => void seen.cancelled++ })]);
}
async function handingOver() {
  "use workflow";
  await handOver();
  await sleep("30 days");
}

test("a sleeping run stops sending an open stream to a run that has ended", async () => {
  const { setInterval } = globalThis;
  vi.spyOn(globalThis, "setInterval").mockImplementation((beat) => setInterval(beat, 50));
  await start(handingOver);
  await until(() => seen.cancelled === 1);
});

async function nothing() {
  "use step";
}
async function prepare() {
  "use step";
  seen.bodies++;
  while (!seen.isOpen) await scheduler.wait(10);
}
async function actor(token, width, isFirst) {
  "use workflow";
  if (!isFirst) await prepare();
  const hook = createHook({ token });
  const message = await hook;
  if (!isFirst) return message;
  await Promise.all(Array.from({ length: width }, () => nothing()));
  return continueAsNew(token, width, false);
}

test.each([257, 258, 259])("a token is held through continueAsNew after a fan-out of %d", async (width) => {
  const token = unique();
  const run = await start(actor, [token, width, true]);
  await hookAt(token);
  await pause(700);
  await resumeHook(token, "first");
  await until(() => seen.bodies > 0);
  const outcome = await resumeHook(token, "second").then(() => "accepted", String);
  seen.isOpen = true;
  expect(outcome).toBe("accepted");
  expect(await finish(run)).toBe("second");
});

async function stop(controller) {
  "use step";
  seen.bodies++;
  controller.abort();
  await scheduler.wait(50);
}
async function dyingOnAbort() {
  "use workflow";
  const controller = new AbortController();
  controller.signal.addEventListener("abort", () => kill());
  await stop(controller);
}

test("code that dies of a step's abort stalls, and the step is not blamed", async () => {
  const { runId } = await start(dyingOnAbort);
  const view = await until(async () => {
    skipTime(1000);
    await fireIfDue(runId).catch(() => {});
    const view = await describeRun(runId);
    return (view.stalled || view.completedAt) && view;
  });
  expect({ isStalled: Boolean(view.stalled), bodies: seen.bodies }).toEqual({ isStalled: true, bodies: 2 });
});

async function patient() {
  "use step";
  seen.bodies++;
  const end = tally.alarms + 3;
  while (tally.alarms < end) await scheduler.wait(10);
}
async function poison() {
  "use step";
  kill();
}
async function neighbours() {
  "use workflow";
  return (await Promise.allSettled([patient(), poison()])).map(({ status }) => status);
}

test("a slow step does not lose its retries to a neighbour that kills", async () => {
  const { runId } = await start(neighbours);
  await until(async () => {
    await pause(60);
    skipTime(8000);
    await fireIfDue(runId).catch(() => {});
    return (await describeRun(runId)).completedAt;
  });
  expect(await getRun(runId).returnValue).toEqual(["fulfilled", "rejected"]);
});

async function awaitingAbort(signal) {
  "use workflow";
  if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
  return "aborted";
}
async function abortingAtOnce(token) {
  "use workflow";
  const controller = new AbortController();
  await Promise.race([start(awaitingAbort, [controller.signal]), createHook({ token })]);
  controller.abort();
}

test("an abort reaches a child whose start had not been answered when its parent ended", async () => {
  const token = unique();
  let childId = "";
  let creations = 0;
  interceptCalls(async (send, { method, runId }) => {
    const isChild = method === "create" && ++creations === 2;
    const reply = await send();
    if (!isChild) return reply;
    childId = runId;
    while (!seen.isOpen) await scheduler.wait(10);
    return reply;
  });
  const parent = await start(abortingAtOnce, [token]);
  await until(() => childId, 3000);
  await hookAt(token);
  await resumeHook(token, "give up");
  await finish(parent);
  seen.isOpen = true;
  await until(async () => (await describeRun(childId)).completedAt, 4000);
});

async function lookUp() {
  "use step";
  await fetch("https://outside.invalid/moved");
}
async function charge() {
  "use step";
  await fetch("https://outside.invalid/charge", { method: "POST" });
}
charge.maxRetries = 0;
async function billing() {
  "use workflow";
  await Promise.all(Array.from({ length: 10 }, () => lookUp()));
  await Promise.all(Array.from({ length: 35 }, () => charge()));
}

test("redirects in earlier steps do not get a later POST refused", async () => {
  await finish(await start(billing));
});

async function readingLate(token) {
  "use workflow";
  const hook = createHook<AbortSignal>({ token });
  await sleep("1s");
  return (await hook).aborted;
}
async function sendAndAbort(token) {
  "use workflow";
  const controller = new AbortController();
  await send(token, controller.signal);
  controller.abort();
}
async function send(token, signal) {
  "use step";
  await resumeHook(token, signal);
}

test("a signal in a payload that is read after its abort is aborted", async () => {
  const token = unique();
  const receiver = await start(readingLate, [token]);
  await hookAt(token);
  await finish(await start(sendAndAbort, [token]));
  expect(await finish(receiver)).toBe(true);
});

async function checkingLate(signal) {
  "use workflow";
  await sleep("1s");
  return signal.aborted;
}
async function startAndAbort() {
  "use workflow";
  const controller = new AbortController();
  const { runId } = await start(checkingLate, [controller.signal]);
  controller.abort();
  return runId;
}

test("a child that was aborted is still aborted after its restart", async () => {
  const child = getRun(await finish(await start(startAndAbort)));
  expect(await finish(child)).toBe(true);
  await child.restart();
  expect(await finish(child)).toBe(true);
});

async function produce(writable) {
  "use step";
  seen.bodies++;
  while (seen.isOpen) await scheduler.wait(10);
  await writable.close();
}
async function consume(readable) {
  "use step";
  await Array.fromAsync(readable);
}
async function piping() {
  "use workflow";
  if (!seen.isOpen) kill();
  const { readable, writable } = new TransformStream();
  await Promise.all([produce(writable), consume(readable)]);
}

test("a stalled run whose fixed code waits for a stream does not spin", async () => {
  const build = Symbol.for("perdure.build");
  globalThis[build] = "broken";
  const { runId } = await start(piping);
  await until(async () => {
    skipTime(500);
    await fireIfDue(runId).catch(() => {});
    return (await describeRun(runId)).stalled;
  });
  seen.isOpen = true;
  globalThis[build] = "fixed";
  await crash(runId);
  await until(async () => (await describeRun(runId)) && seen.bodies > 0);
  skipTime(11_000);
  const before = tally.alarms;
  for (let round = 0; round < 20; round++) await pause(5).then(() => fireIfDue(runId));
  const alarms = tally.alarms - before;
  seen.isOpen = false;
  expect(alarms).toBeLessThan(5);
});
