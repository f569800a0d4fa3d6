import { WorkflowEntrypoint } from "cloudflare:workers";
import { advanceTime, evictRun, resetWorkflows, runToEnd, setAlwaysReplay, waitForSleep } from "perdure/testing";
import { bindWorkflow } from "perdure/worker";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { continueAsNew, createHook, getStepMetadata, RetryableError, sleep } from "workflow";
import { getRun, start } from "workflow/api";
import { WorkflowRunFailedError } from "workflow/errors";
import { fireAlarm } from "../support/runs.ts";

const DAY = 86_400_000;
let notes = [];

async function note(text) {
  "use step";
  notes.push(text);
  return Date.now();
}

async function naps(name, ...durations) {
  "use workflow";
  const began = Date.now();
  for (const duration of durations) {
    await sleep(duration);
    await note(`${name} ${duration}`);
  }
  return Date.now() - began;
}

async function slow(ms) {
  "use step";
  await new Promise((resolve) => setTimeout(resolve, ms));
  return "step";
}

async function race() {
  "use workflow";
  return Promise.race([slow(300), sleep("1h").then(() => "sleep")]);
}

async function rateLimited() {
  "use step";
  notes.push(getStepMetadata().attempt);
  if (getStepMetadata().attempt < 3) throw new RetryableError("Later", { retryAfter: "1d" });
}

async function retrying() {
  "use workflow";
  await sleep("10d");
  await rateLimited();
}

async function parent() {
  "use workflow";
  await sleep("5d");
  const child = await start(naps, ["child", "30d"]);
  return child.returnValue;
}

async function chain(depth) {
  "use workflow";
  if (depth === 0) return sleep("1d").then(() => 0);
  return 1 + (await (await start(chain, [depth - 1])).returnValue);
}

async function awaitChild() {
  "use step";
  return (await start(naps, ["child", "30d"])).returnValue;
}

async function parentThroughStep() {
  "use workflow";
  return Promise.race([awaitChild(), sleep("31d").then(() => "overtaken")]);
}

async function untilAborted() {
  "use step";
  const { signal } = getStepMetadata();
  await new Promise((resolve) => signal.addEventListener("abort", resolve));
  notes.push("aborted");
}
untilAborted.timeout = "20d";
untilAborted.maxRetries = 0;

async function timingOut() {
  "use workflow";
  await untilAborted();
}

async function waiting() {
  "use workflow";
  return await createHook({ token: "nobody" });
}

async function countdown(left) {
  "use workflow";
  await sleep("1h");
  return left === 0 ? "done" : continueAsNew(left - 1);
}

class Trial extends WorkflowEntrypoint {
  async run(_event, step) {
    await step.sleep("trial", "14 days");
    await step.do("flaky", { retries: { limit: 2, delay: "1 day", backoff: "constant" } }, async ({ attempt }) => {
      if (attempt < 3) throw new Error("Not yet");
    });
    return step.waitForEvent("upgrade", { type: "upgrade", timeout: "7 days" }).catch(() => "lapsed");
  }
}
const trial = bindWorkflow("TRIAL", Trial);

afterEach(resetWorkflows);

describe.for([false, true])("with always-replay %s", (isOn) => {
  beforeEach(() => {
    notes = [];
    setAlwaysReplay(isOn);
  });

  test("a 30-day workflow ends at once, and 30 days have passed for it", async () => {
    const elapsed = await runToEnd(await start(naps, ["a", "10d", "20d"]));
    expect(Math.floor(elapsed / 60_000)).toBe(30 * 24 * 60);
  });

  test("nothing wakes early, and sleeps that add up to the time skipped all end", async () => {
    const run = await start(naps, ["a", "10d", "20d"]);
    await advanceTime("29d 23h 59m");
    expect(notes).toEqual(["a 10d"]);
    await advanceTime("1m");
    expect(await run.status).toBe("completed");
  });

  test("the timers of different runs fire in order", async () => {
    await Promise.all([start(naps, ["a", "1d", "3d"]), start(naps, ["b", "2d", "1d"]), start(naps, ["c", "5d"])]);
    await advanceTime("1w");
    expect(notes).toEqual(["a 1d", "b 2d", "b 1d", "a 3d", "c 5d"]);
  });

  test("the clock waits for a running step", async () => {
    expect(await runToEnd(await start(race))).toBe("step");
  });

  test("a retry's delay counts from the shifted time", async () => {
    await start(retrying);
    await advanceTime("11d 12h");
    expect(notes).toEqual([1, 2]);
    await advanceTime("12h");
    expect(notes).toEqual([1, 2, 3]);
  });

  test("a child's time is skipped too, whether a workflow or a step awaits it", async () => {
    expect(await runToEnd(await start(parent))).toBeGreaterThanOrEqual(30 * DAY);
    expect(await runToEnd(await start(parentThroughStep), { patience: "1h" })).toBeGreaterThanOrEqual(30 * DAY);
  });

  test("a run is not taken for stuck while its child's result is on the way", async () => {
    expect(await runToEnd(await start(chain, [12]))).toBe(12);
  });

  test("a step that outlasts the patience meets its timeout", async () => {
    const failure = await runToEnd(await start(timingOut), { patience: 50 }).catch((error) => error);
    expect(WorkflowRunFailedError.is(failure)).toBe(true);
    expect(failure.cause.message).toMatch(/timed out/);
    expect(notes).toEqual(["aborted"]);
  });

  test("a delayed start, and then retention", async () => {
    const run = await start(naps, ["a"], { startAt: new Date(Date.now() + 2 * DAY), retention: "3d" });
    await advanceTime("1d");
    expect(await run.status).toBe("pending");
    await advanceTime("3d");
    expect(await run.status).toBe("completed");
    await advanceTime("1d");
    expect(await run.exists).toBe(false);
  });

  test("a run that is deleted as it ends still gives its result", async () => {
    expect(await runToEnd(await start(countdown, [3], { retention: 0 }))).toBe("done");
  });

  test("after a skip, timers go on firing by themselves", async () => {
    const run = await start(naps, ["a", "1d 2s", 50]);
    await advanceTime("1d");
    expect(await run.returnValue).toBeGreaterThan(DAY);
  });

  test("an evicted run is woken", async () => {
    const run = await start(naps, ["a", "1d", "2d"]);
    await waitForSleep(run);
    await evictRun(run);
    await runToEnd(run);
    expect(notes).toEqual(["a 1d", "a 2d"]);
  });

  test("a class's sleeps, retries and event timeouts", async () => {
    const began = Date.now();
    expect(await runToEnd(await trial.create())).toBe("lapsed");
    expect(Math.floor((Date.now() - began) / DAY)).toBe(23);
  });

  test("a run that time cannot end is an error that says why", async () => {
    const run = await start(waiting);
    await expect(runToEnd(run)).rejects.toThrow('Open hooks: "nobody"');
    await run.pause();
    await expect(runToEnd(run)).rejects.toThrow("paused");
    await run.cancel();
    await expect(runToEnd(run)).rejects.toThrow(/cancelled/);
    await expect(runToEnd(await start({ workflowId: "gone" }))).rejects.toThrow(/stalled.*not registered/);
  });
});

// @perdure-shared
const flips = [true];
const flip = () => flips.pop();

async function nondeterministic() {
  "use workflow";
  await (flip() ? note("heads") : sleep(1));
  await sleep("1d");
}

test("always-replay exposes nondeterminism as a stall, however often the run tries again", async () => {
  setAlwaysReplay();
  const run = await start(nondeterministic);
  await expect(runToEnd(run)).rejects.toThrow(/stalled.*note/);
  await fireAlarm(run.runId);
  await expect(runToEnd(run)).rejects.toThrow(/stalled.*note/);
});

test("Date moves for tests and steps alike, and a reset puts it back", async () => {
  const before = Date.now();
  await advanceTime("1y");
  expect(Date.parse(new Date().toISOString()) - before).toBeGreaterThanOrEqual(365 * DAY);
  expect(new Date(5).getTime()).toBe(5);
  expect(new Date()).toBeInstanceOf(Date);
  await resetWorkflows();
  expect(Date.now() - before).toBeLessThan(DAY);
});

test("bad input is named", async () => {
  await expect(advanceTime("soon")).rejects.toThrow('"soon" is not a duration');
  await expect(runToEnd(Promise.resolve())).rejects.toThrow("Await it first");
  await expect(runToEnd(getRun(`wrun_${"0".repeat(26)}`))).rejects.toThrow(/not found|no run/i);
});
