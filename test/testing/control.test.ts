import { WorkflowEntrypoint } from "cloudflare:workers";
import {
  advanceTime,
  evictRun,
  mockStep,
  resetWorkflows,
  runToEnd,
  setAlwaysReplay,
  waitForHook,
  waitForSleep,
} from "perdure/testing";
import { bindWorkflow } from "perdure/worker";
import { afterEach, expect, test } from "vitest";
import { createHook, FatalError, getStepMetadata, sleep } from "workflow";
import { resumeHook, start } from "workflow/api";

afterEach(resetWorkflows);

async function charge(amount) {
  "use step";
  return `real ${amount} on attempt ${getStepMetadata().attempt}`;
}
charge.timeout = "1h";
charge.retryDelay = "1d";

async function pay(amount) {
  "use workflow";
  return charge(amount).catch((error) => `caught ${error.message}`);
}

const undone = [];
class Billing extends WorkflowEntrypoint {
  async run({ payload }, step) {
    const rollback = async () => void undone.push("undone");
    const receipt = await step.do("charge card", async ({ attempt }) => `real on attempt ${attempt}`, { rollback });
    if (payload?.fail) throw new Error("Out of stock");
    return receipt;
  }
}
const billing = bindWorkflow("BILLING", Billing);

const paid = async (amount = 5) => runToEnd(await start(pay, [amount]));

test("a mock gives a result, by function or by name, and records its calls", async () => {
  const mock = mockStep(charge).returns("mocked");
  expect(await paid(7)).toBe("mocked");
  expect(mock.calls).toEqual([[7]]);
  mockStep("charge").runs((amount) => amount * 2);
  expect(await paid(7)).toBe(14);
  mockStep("arge").returns("a part of a name");
  expect(await paid(8)).toBe(16);
});

test("a mocked error meets the retry policy", async () => {
  const mock = mockStep(charge, { attempt: [1, 2] }).throws(new Error("Declined"));
  expect(await paid()).toBe("real 5 on attempt 3");
  expect(mock.calls).toHaveLength(2);
  mockStep(charge).throws(new FatalError("Stolen"));
  expect(await paid()).toBe("caught Stolen");
});

test("a hanging mock times out", async () => {
  mockStep(charge, { attempt: 1 }).hangs();
  const run = await start(pay, [5]);
  expect(await runToEnd(run, { patience: "1h" })).toBe("real 5 on attempt 2");
});

test("a mock for one run leaves the others alone", async () => {
  const [one, other] = await Promise.all([1, 2].map((amount) => start(pay, [amount], { startAt: "1h" })));
  mockStep(charge, { run: one }).returns("mocked");
  expect([await runToEnd(one), await runToEnd(other)]).toEqual(["mocked", "real 2 on attempt 1"]);
});

test("class-style steps are mocked by name, per instance and per attempt, and their rollbacks are not", async () => {
  mockStep("charge card", { run: "a" }).returns("mocked");
  mockStep("charge card", { run: "b", attempt: 1 }).hangs();
  expect(await runToEnd(await billing.create({ id: "a" }))).toBe("mocked");
  expect(await runToEnd(await billing.create({ id: "b" }))).toBe("real on attempt 2");
  mockStep("charge card").returns("mocked");
  await expect(runToEnd(await billing.create({ params: { fail: true } }))).rejects.toThrow("Out of stock");
  expect(undone).toEqual(["undone"]);
});

test("a mock of something else is refused", () => {
  expect(() => mockStep(async () => {})).toThrow('needs a "use step" function');
  expect(() => mockStep(charge, { attempt: 0 })).toThrow("count from 1");
});

// @perdure-shared
const entries = { count: 0 };

async function twoHooks() {
  "use workflow";
  entries.count++;
  const first = await createHook();
  await sleep("1d");
  return [first, await createHook({ token: "second" })];
}

test("waiting for hooks and sleeps", async () => {
  const run = await start(twoHooks);
  await resumeHook(await waitForHook(run), 1);
  const sleepId = await waitForSleep(run);
  await expect(waitForHook(run, { token: "second", timeout: 30 })).rejects.toThrow('did not reach the hook "second"');
  expect(await run.wakeUp({ correlationIds: [sleepId] })).toEqual({ stoppedCount: 1 });
  await resumeHook(await waitForHook(run, { token: "second" }), 2);
  expect(await run.returnValue).toEqual([1, 2]);
  await expect(waitForSleep(run)).rejects.toThrow("is completed, so it will not reach a sleep");
});

async function entriesOf(between) {
  entries.count = 0;
  const run = await start(twoHooks);
  const hook = await waitForHook(run);
  await between(run);
  await resumeHook(hook, 1);
  await waitForSleep(run);
  return entries.count;
}

test("eviction and always-replay each rebuild the workflow from its log", async () => {
  expect(await entriesOf(() => {})).toBe(1);
  expect(await entriesOf(evictRun)).toBe(2);
  expect(await entriesOf(() => setAlwaysReplay())).toBe(2);
  await resetWorkflows();
  expect(await entriesOf(() => {})).toBe(1);
});

test("an eviction cuts off a running step, which is tried again", async () => {
  const mock = mockStep(charge, { attempt: 1 }).hangs();
  const run = await start(pay, [5]);
  await advanceTime(0);
  expect(mock.calls).toHaveLength(1);
  await evictRun(run);
  await advanceTime("1m");
  expect(await run.status).toBe("completed");
});

test("a reset frees tokens and keys, and removes mocks", async () => {
  for (const round of [1, 2]) {
    expect(await paid()).toMatch(/^real/);
    mockStep(charge).returns("mocked");
    const run = await start(twoHooks, [], { idempotencyKey: "same" });
    await resumeHook(await waitForHook(run), round);
    await advanceTime("1d");
    await waitForHook(run, { token: "second" });
    await resetWorkflows();
    expect(await run.exists).toBe(false);
  }
});
