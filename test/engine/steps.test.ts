import { expect, test, vi } from "vitest";
import {
  createHook,
  FatalError,
  fetch as fetchStep,
  getStepMetadata,
  getWorkflowMetadata,
  RetryableError,
  sleep,
} from "workflow";
import { resumeHook, start } from "workflow/api";
import { getWorld } from "workflow/runtime";
import { engineNow } from "../../src/scope/platform.ts";
import { elapse, evict, failureOf, hookAt, parked, resultOf, skipTime, unique, until } from "../support/runs.ts";
import { caught, DAY, echo, gate, HOUR, held, MINUTE, mark, release, trace, traced, traceOf } from "./probes.ts";

const lastStep = async ({ runId }) => (await getWorld().steps.list({ runId })).data[0];
const retryOf = (run, attempt) =>
  until(async () => {
    const step = await lastStep(run);
    return step.attempt === attempt && step.retryAfter?.getTime();
  });

async function flaky(failures) {
  "use step";
  const { attempt, stepId } = getStepMetadata();
  trace(stepId);
  if (attempt <= failures) throw new TypeError(`attempt ${attempt}`);
  return attempt;
}
flaky.retryDelay = 0;

async function retrying(failures) {
  "use workflow";
  return flaky(failures);
}

test("retries: a step gets three retries, all under one id", async () => {
  const run = await start(retrying, [3]);
  expect(await run.returnValue).toBe(4);
  expect(new Set(traceOf(run)).size).toBe(1);
});

test("retries: a step that runs out of retries fails with a FatalError caused by its last error", async () => {
  const run = await start(retrying, [4]);
  const error = await failureOf(run);
  expect(error).toBeInstanceOf(FatalError);
  expect(error.cause).toEqual(new TypeError("attempt 4"));
  expect(traceOf(run)).toHaveLength(4);
});

async function refuse() {
  "use step";
  trace("refuse");
  throw Object.assign(new FatalError("no such card"), { card: 7 });
}
async function refused() {
  "use workflow";
  await refuse();
}

test("retries: a FatalError is not retried, and keeps its fields", async () => {
  const run = await start(refused);
  expect(await failureOf(run)).toMatchObject({ name: "FatalError", message: "no such card", card: 7 });
  expect(traceOf(run)).toEqual(["refuse"]);
});

async function limited() {
  "use step";
  if (getStepMetadata().attempt === 1) throw new RetryableError("slow down", { retryAfter: "1h" });
  return "served";
}
async function patient() {
  "use workflow";
  return limited();
}

test.each([0, 30 * DAY])(
  "retries: retryAfter holds the next attempt back across eviction, %i ms on",
  async (skipped) => {
    skipTime(skipped);
    const run = await start(patient);
    await retryOf(run, 1);
    await evict(run.runId);
    await elapse(run.runId, 58 * MINUTE);
    expect(await lastStep(run)).toMatchObject({ attempt: 1, status: "pending" });
    await evict(run.runId);
    await elapse(run.runId, 2 * MINUTE);
    expect(await resultOf(run)).toBe("served");
  },
);

async function backsOff() {
  "use step";
  throw new Error("down");
}
backsOff.maxRetries = 2;
backsOff.retryDelay = (attempt) => `${attempt}h`;
async function backingOff() {
  "use workflow";
  await backsOff();
}

test("retries: retryDelay is asked for each attempt", async () => {
  const run = await start(backingOff);
  for (const attempt of [1, 2]) {
    expect(Math.round(((await retryOf(run, attempt)) - engineNow()) / HOUR)).toBe(attempt);
    await elapse(run.runId, attempt * HOUR);
  }
  expect((await failureOf(run)).message).toMatch(/failed after 2 retries: down/);
});

async function configurable() {
  "use step";
  trace("ran");
}
async function misconfigured() {
  "use workflow";
  await configurable();
}

test.each([
  [{ maxRetries: -1 }, /maxRetries/],
  [{ maxRetries: "3" }, /maxRetries/],
  [{ timeout: 0 }, /timeout/],
  [{ timeout: "0s" }, /timeout/],
  [{ timeout: "soon" }, /"soon"/],
  [{ retryDelay: "later" }, /"later"/],
])("retries: the policy %o fails the call before any attempt", async (policy, message) => {
  Object.assign(configurable, { maxRetries: undefined, timeout: undefined, retryDelay: undefined }, policy);
  const run = await start(misconfigured);
  expect((await failureOf(run)).message).toMatch(message);
  expect(traceOf(run)).toEqual([]);
});

const reasons: string[] = [];
async function slow() {
  "use step";
  const { attempt, signal } = getStepMetadata();
  signal.addEventListener("abort", () => void reasons.push(signal.reason.name));
  await gate(`slow#${attempt}`);
  trace(`late#${attempt}`);
  return attempt;
}
slow.timeout = "1m";
slow.maxRetries = 1;
slow.retryDelay = 0;
async function timed() {
  "use workflow";
  return slow();
}

test("timeouts: an overdue attempt is signalled and retried, and its late result is dropped", async () => {
  reasons.length = 0;
  const run = await start(timed);
  await traced(run, "slow#1");
  await elapse(run.runId, MINUTE);
  await traced(run, "slow#2");
  expect(reasons).toEqual(["WorkflowTimeoutError"]);
  release(run, "slow#1");
  await traced(run, "late#1");
  release(run, "slow#2");
  expect(await resultOf(run)).toBe(2);
});

test("timeouts: timeouts count against the retries", async () => {
  const run = await start(timed);
  for (const label of ["slow#1", "slow#2"]) {
    await traced(run, label);
    await elapse(run.runId, MINUTE);
  }
  expect((await failureOf(run)).cause.name).toBe("WorkflowTimeoutError");
});

function draw() {
  const bytes = [...crypto.getRandomValues(new Uint8Array(4))];
  return [Date.now(), new Date(), Date(), performance.now(), Math.random(), crypto.randomUUID(), bytes];
}
async function drawing(token) {
  "use workflow";
  const drawn = [draw(), await mark("first"), draw()];
  const stored = await echo(drawn);
  await createHook({ token });
  return { drawn, stored, after: Date.now() };
}

test("determinism: clocks and randomness repeat on replay, and differ between runs", async () => {
  const results = [];
  for (const token of [unique(), unique()]) {
    const run = await start(drawing, [token]);
    await parked(run.runId);
    await hookAt(token);
    await evict(run.runId);
    skipTime(HOUR);
    await resumeHook(token, null);
    const { drawn, stored, after } = await resultOf(run);
    expect(drawn).toEqual(stored);
    expect(after - drawn[0][0]).toBeGreaterThanOrEqual(HOUR);
    results.push(drawn[0][5], drawn[2][5]);
  }
  expect(new Set(results).size).toBe(4);
});

async function racing() {
  "use workflow";
  const order = [];
  const branch = async (name) => order.push(await held(name), await mark(`after ${name}`));
  await Promise.all(["a", "b", "c"].map(branch));
  const stored = await echo(order);
  await sleep("1d");
  return { order, stored };
}

test("determinism: parallel branches resume in the order in which their steps finished, also on replay", async () => {
  const run = await start(racing);
  for (const name of ["c", "a", "b"]) {
    release(run, `${name}#1`);
    await traced(run, `after ${name}`);
  }
  await parked(run.runId);
  await evict(run.runId);
  await elapse(run.runId, DAY);
  const { order, stored } = await resultOf(run);
  expect(order).toEqual(stored);
  expect(order.filter((label) => label.endsWith("#1"))).toEqual(["c#1", "a#1", "b#1"]);
});

const forbidden = {
  fetch: () => fetch("https://app.test"),
  setTimeout: () => setTimeout(() => {}, 1),
  setInterval: () => setInterval(() => {}, 1),
  "scheduler.wait": () => scheduler.wait(1),
  "AbortSignal.timeout": () => AbortSignal.timeout(1),
  getWorld: () => getWorld(),
};
async function trespassing(name) {
  "use workflow";
  await mark("first");
  await forbidden[name]();
}

test.each(Object.keys(forbidden))("determinism: %s is refused in workflow code, with the fix", async (name) => {
  const { message } = await failureOf(await start(trespassing, [name]));
  expect(message).toContain(name);
  expect(message).toMatch(/step/);
});

async function fetching() {
  "use workflow";
  const response = await fetchStep("https://app.test/price");
  await sleep("1d");
  return [response.status, response.headers.get("x-kind"), await response.json()];
}

test('determinism: fetch from "workflow" is a step whose response is stored', async () => {
  const answer = async () => Response.json({ price: 3 }, { status: 201, headers: { "x-kind": "quote" } });
  const server = vi.spyOn(globalThis, "fetch").mockImplementation(answer);
  const run = await start(fetching);
  await parked(run.runId);
  await evict(run.runId);
  await elapse(run.runId, DAY);
  expect(await resultOf(run)).toEqual([201, "quote", { price: 3 }]);
  expect(server).toHaveBeenCalledOnce();
});

async function introspect() {
  "use step";
  return { step: getStepMetadata(), workflow: getWorkflowMetadata() };
}
async function introspecting() {
  "use workflow";
  return [getWorkflowMetadata(), await introspect(), await introspect()];
}

test("determinism: metadata names the run, and each call of a step has its own id", async () => {
  const run = await start(introspecting);
  const [own, first, second] = await run.returnValue;
  expect(own).toMatchObject({ workflowRunId: run.runId, workflowStartedAt: await run.startedAt });
  expect(first.workflow).toEqual(own);
  expect(first.step.stepId).not.toBe(second.step.stepId);
});

const MEBIBYTE = 1024 * 1024;

async function makeBytes(size) {
  "use step";
  trace("make");
  return new Uint8Array(size).fill(7);
}
async function carrying(size) {
  "use workflow";
  const bytes = await makeBytes(size);
  await sleep("1d");
  return bytes;
}

test("values: a value of nearly 16 MiB survives eviction", async () => {
  const run = await start(carrying, [16 * MEBIBYTE - 100]);
  await parked(run.runId);
  await evict(run.runId);
  await elapse(run.runId, DAY);
  const bytes = await resultOf(run);
  expect([bytes.length, bytes.indexOf(0), bytes.at(-1)]).toEqual([16 * MEBIBYTE - 100, -1, 7]);
});

test("values: a larger result fails its step with no retry", async () => {
  const run = await start(carrying, [16 * MEBIBYTE + 1]);
  expect((await failureOf(run)).message).toMatch(/16 MiB.*stream/s);
  expect(traceOf(run)).toEqual(["make"]);
});

async function passingCallback() {
  "use workflow";
  const error = await caught(echo({ order: { onDone() {} } }));
  await sleep("1d");
  return error.message;
}

test("values: an argument that cannot be stored is a catchable error with its path, on replay too", async () => {
  const run = await start(passingCallback);
  await parked(run.runId);
  await evict(run.runId);
  await elapse(run.runId, DAY);
  expect(await resultOf(run)).toContain(".order.onDone");
  await expect(start(carrying, [[Symbol()]])).rejects.toThrow("[0][0]");
});

async function mutate(list) {
  "use step";
  list.push(getStepMetadata().attempt);
  if (getStepMetadata().attempt === 1) throw new RetryableError("again", { retryAfter: 0 });
  return list;
}
async function sharing() {
  "use workflow";
  const list = ["given"];
  const pending = mutate(list);
  list.push("afterwards");
  return [await pending, list];
}

test("values: each attempt gets its own copy of the arguments as they were at the call", async () => {
  expect(await (await start(sharing)).returnValue).toEqual([
    ["given", 2],
    ["given", "afterwards"],
  ]);
});

async function call(callback, value) {
  "use step";
  return callback(value);
}
async function join(...parts) {
  "use step";
  return parts.join(" ");
}
async function binding() {
  "use workflow";
  const bound = await echo(join.bind(null, "a").bind(null, "b"));
  return [await bound("c"), await call(bound, "d")];
}

test("values: a step can be passed on with arguments bound to it", async () => {
  expect(await (await start(binding)).returnValue).toEqual(["a b c", "a b d"]);
});

async function throwing(value) {
  "use workflow";
  throw value;
}

test.each(["text", 0, null, undefined, { code: 4 }])(
  "values: a workflow that throws %o fails with it",
  async (value) => {
    expect(await failureOf(await start(throwing, [value]))).toEqual(value);
  },
);

test("values: the message of a failure quotes a thrown object", async () => {
  await expect((await start(throwing, [{ code: 4 }])).returnValue).rejects.toThrow('{"code":4}');
});
