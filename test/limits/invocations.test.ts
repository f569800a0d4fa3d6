import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { createHook, getStepMetadata, sleep } from "workflow";
import { getRun, resumeHook, start } from "workflow/api";
import { getWorld } from "workflow/runtime";
import { engineNow } from "../../src/scope/platform.ts";
import { begin } from "../classes/flows.ts";
import {
  alarmOf,
  asleep,
  describeRun,
  elapse,
  failureOf,
  fireIfDue,
  hookAt,
  interceptCalls,
  pause,
  resetTime,
  skipTime,
  unique,
  until,
} from "../support/runs.ts";
import { burn, kill, resetTally, spend, subrequest, tally, useStandIns } from "./stand-ins.ts";

const BUILD = Symbol.for("perdure.build");
const MINUTE = 60_000;

// @perdure-shared
const seen = { bodies: 0, isFixed: false, times: [] as number[] };

useStandIns();
beforeEach(() => {
  resetTally();
  Object.assign(seen, { bodies: 0, isFixed: false, times: [] });
  globalThis[BUILD] = "first";
  vi.spyOn(console, "error").mockImplementation(() => {});
});
afterEach(() => {
  resetTime();
  vi.restoreAllMocks();
});

/** Lets the alarm fire when it is due, and skips the wait for the watchdog after a kill. */
async function finish({ runId }) {
  let kills = 0;
  await until(async () => {
    if (kills < tally.kills) skipTime(8000);
    kills = tally.kills;
    await fireIfDue(runId);
    return (await describeRun(runId)).completedAt;
  }, 60_000);
  return getRun(runId).returnValue;
}

const WORK = {
  light: () => spend(50),
  heavy: () => spend(1200),
  fetch: async (at) => void (await fetch(`https://outside.invalid/${at}`, { method: "POST" })),
  read: async (at) => void (await fetch(`https://outside.invalid/${at}`)),
  binding: async () => void (await Promise.all([subrequest(), subrequest()])),
};

async function perform(kind, at) {
  seen.bodies++;
  await WORK[kind](at);
}

async function once(kind, at) {
  "use step";
  return perform(kind, at);
}
once.maxRetries = 0;

/** Fails on its own the first time that it gets through, which takes its only retry. */
async function twice(kind, at) {
  "use step";
  await perform(kind, at);
  if (at === 0 && seen.times.push(0) === 1) throw new Error("its own fault");
}
twice.maxRetries = 1;
twice.retryDelay = 0;

async function fanOut(count, kind, hasRetry) {
  "use workflow";
  await Promise.all(Array.from({ length: count }, (_, at) => (hasRetry ? twice : once)(kind, at)));
}

const fanOutOfClass = (count, kind) =>
  begin((step) => {
    const config = { retries: { limit: 0, delay: 0 } };
    return Promise.all(Array.from({ length: count }, (_, at) => step.do("work", config, () => perform(kind, at))));
  });

test.each([
  ["light", 1000],
  ["fetch", 300],
  ["read", 300],
])("a fan-out of %s steps finishes in either style, and each runs once", async (kind, count) => {
  await finish(await start(fanOut, [count, kind, false]));
  await finish(await fanOutOfClass(count, kind));
  expect([seen.bodies, tally.kills]).toEqual([2 * count, 0]);
});

test.each(["heavy", "binding"])(
  "a fan-out of %s steps that meets a limit narrows, and keeps its retries",
  async (kind) => {
    const run = await start(fanOut, [100, kind, true]);
    await finish(run);
    expect(seen.bodies).toBeGreaterThan(101);
    expect(seen.bodies).toBeLessThan(250);
  },
);

test("a step with no retries is not run again even for a limit that it shared", async () => {
  const { message } = await failureOf(await start(fanOut, [100, "binding", false]));
  expect(message).toContain("Too many subrequests");
  expect(seen.bodies).toBeLessThanOrEqual(100);
});

async function greedy() {
  "use step";
  seen.times.push(getStepMetadata().attempt);
  await Promise.all(Array.from({ length: 60 }, subrequest));
}
greedy.retryDelay = 0;
async function greedyAlone() {
  "use workflow";
  await greedy();
}

test("a step that passes a limit by itself uses its own retries", async () => {
  expect((await failureOf(await start(greedyAlone))).message).toContain("after 3 retries");
  expect(seen.times).toEqual([1, 2, 3, 4]);
});

async function page() {
  "use step";
  const url = new URL("https://outside.invalid/");
  await Promise.all(Array.from({ length: 120 }, (_, at) => fetch(Object.assign(url, { search: `${at}` }))));
}
page.maxRetries = 0;
async function paging() {
  "use workflow";
  await page();
}

test("one step can make more fetches than an invocation, each as it was when it was asked for", async () => {
  await finish(await start(paging));
  expect(tally.urls.map((url) => Number(url.split("?")[1])).sort((a, b) => a - b)).toEqual([...Array(120).keys()]);
});

async function inSequence(count) {
  "use workflow";
  for (let at = 0; at < count; at++) await once("light", at);
}

test("a long sequence of quick steps gets new invocations too", async () => {
  await finish(await start(inSequence, [700]));
  expect([seen.bodies, tally.kills]).toEqual([700, 0]);
});

async function relay(token) {
  "use step";
  await resumeHook(token, "sent");
}
relay.maxRetries = 0;
async function relaying(token) {
  "use workflow";
  await relay(token);
}
async function receiving(token) {
  "use workflow";
  return createHook({ token });
}

test("a call on another run that is too deep is made again from an alarm", async () => {
  const token = unique();
  const receiver = await start(receiving, [token]);
  await hookAt(token);
  const alarmsAtTries: number[] = [];
  interceptCalls((send, { method }) => {
    if (method === "resume" && alarmsAtTries.push(tally.alarms) === 1)
      throw new Error("Subrequest depth limit exceeded.");
    return send();
  });
  await finish(await start(relaying, [token]));
  expect(await finish(receiver)).toBe("sent");
  expect(alarmsAtTries[1]).toBeGreaterThan(alarmsAtTries[0]);
});

async function compute(isFailing = false) {
  "use step";
  if (getStepMetadata().attempt > 1) return;
  burn(20_000);
  seen.times.push(engineNow());
  if (isFailing) throw new Error("as planned");
}
compute.retryDelay = "1m";

async function brief() {
  "use step";
  await scheduler.wait(100);
}
brief.timeout = "5s";
brief.maxRetries = 0;

async function afterWork(kind) {
  "use workflow";
  if (kind === "a sleep after a step") await compute();
  if (kind === "a sleep after workflow code") burn(20_000);
  if (kind === "a retry") await compute(true);
  if (kind === "a timeout") return compute().then(brief);
  if (kind === "a timeout beside it") return void (await Promise.all([compute(), brief()]));
  await sleep("1m");
}

const WAITS = {
  "a sleep after a step": (kind) => start(afterWork, [kind]),
  "a sleep after workflow code": (kind) => start(afterWork, [kind]),
  "a retry": (kind) => start(afterWork, [kind]),
  "a class's sleep": () =>
    begin(async (step) => {
      await step.do("work", async () => burn(20_000));
      await step.sleep("rest", "1 minute");
    }),
  "a class's wait for an event": () =>
    begin(async (step) => {
      burn(20_000);
      await step.waitForEvent("news", { type: "news", timeout: "1 minute" });
    }),
};

test.each(Object.keys(WAITS))("a clock that stood still does not shorten %s", async (kind) => {
  const before = engineNow();
  const { runId } = await WAITS[kind](kind);
  const deadline = await until(async () => {
    const { data } = await getWorld().events.list({ runId });
    return data.map(({ eventData }) => eventData.resumeAt ?? eventData.retryAfter).find(Boolean);
  });
  expect(deadline.getTime() - before).toBeGreaterThanOrEqual(20_000 + MINUTE);
});

test.each(["a timeout", "a timeout beside it"])("CPU work does not use up %s", async (kind) => {
  expect(await finish(await start(afterWork, [kind]))).toBeUndefined();
});

async function counted() {
  "use step";
  seen.bodies++;
}

async function killUnlessFixed() {
  if (!seen.isFixed) kill();
}

async function deadly(when, token) {
  "use workflow";
  if (when === "after a step") await counted();
  if (when === "after a step with no retries") await once("light", 0);
  if (when === "after a sleep") await sleep("1s");
  if (when === "after a claim") await createHook({ token }).getConflict();
  await killUnlessFixed();
  return "survived";
}

const DEATHS = [
  "at once",
  "after a step",
  "after a step with no retries",
  "after a sleep",
  "after a claim",
  "in a class",
];

async function stalledBy(when) {
  const run =
    when === "in a class"
      ? await begin((step) =>
          step
            .do("first", async () => {})
            .then(killUnlessFixed)
            .then(() => "survived"),
        )
      : await start(deadly, [when, unique()]);
  const { reason } = await until(async () => {
    await elapse(run.runId, 500).catch(() => {});
    return (await describeRun(run.runId)).stalled;
  });
  return { run, reason };
}

test.each(DEATHS)("code that kills its object %s stalls, backs off, and goes on after a fix", async (when) => {
  const { run, reason } = await stalledBy(when);
  expect(reason).toContain("reset 3 times in a row");
  expect(tally.kills).toBeLessThanOrEqual(5);
  expect(seen.bodies).toBe({ "after a step": 2, "after a step with no retries": 1 }[when] ?? 0);

  const killsBefore = tally.kills;
  for (let passed = 0; passed < 4 * MINUTE; passed += 10_000) {
    await elapse(run.runId, 10_000).catch(() => {});
    await pause(20);
  }
  expect(tally.kills - killsBefore, "after one minute, and after two more").toBe(2);

  seen.isFixed = true;
  globalThis[BUILD] = "fixed";
  skipTime(10 * MINUTE);
  expect(await finish(run)).toBe("survived");
});

test("a restart tries code that has killed its object at once", async () => {
  const { run } = await stalledBy("after a step");
  seen.isFixed = true;
  await run.restart();
  expect(await finish(run)).toBe("survived");
});

async function open(kind) {
  "use step";
  return kind === "writable" ? new WritableStream() : new ReadableStream();
}
async function parkingWith(kind) {
  "use workflow";
  await open(kind);
  await sleep("30 days");
}

test.each(["writable", "readable"])("a %s stream that a step left open does not keep its run awake", async (kind) => {
  const run = await start(parkingWith, [kind]);
  await asleep(run.runId);
  await until(async () => ((await alarmOf(run.runId)) ?? 0) > engineNow() + 60 * MINUTE);
  expect(tally.timers).toBe(0);
});
