import { getStepMetadata } from "perdure";
import { afterEach, expect, test } from "vitest";
import { crash, fireAlarm, pause, resetTime, until } from "../support/runs.ts";
import {
  begin,
  elapse,
  ending,
  eventsOf,
  evict,
  fail,
  flow,
  gate,
  ONCE,
  outputOf,
  reach,
  TWICE,
  told,
} from "./flows.ts";

afterEach(resetTime);

function ledger() {
  const undone = [];
  const rollback = async ({ stepName, output, error }) => void undone.push([stepName, output, told(error)]);
  return { undone, undo: { rollback } };
}

test("handlers run newest first when the run fails, the failed step's included", async () => {
  const { undone, undo } = ledger();
  const instance = await begin(async (step) => {
    await step.do("seat", { sensitive: "output" }, async () => "12C", undo);
    await step.do("plain", async () => 0);
    await step.do("pay", ONCE, fail(new RangeError("declined")), undo);
  });
  expect((await ending(instance)).error).toEqual({ name: "RangeError", message: "declined" });
  expect(undone).toEqual([
    ["pay-1", undefined, "RangeError: declined"],
    ["seat-1", "12C", "RangeError: declined"],
  ]);
});

test("no handler runs when the failure is caught, or on a plain terminate", async () => {
  const { undone, undo } = ledger();
  const binding = flow(async (step, { payload }) => {
    await step.do("pay", ONCE, fail(new Error()), undo).catch(() => {});
    if (payload.parks) await step.sleep("park", "1 day");
  });
  await outputOf(await binding.create());
  const parked = await binding.create({ params: { parks: true } });
  await reach(parked, "waiting");
  await parked.terminate();
  expect(undone).toEqual([]);
});

test("a handler follows rollbackConfig, and its failure stops the rest and keeps the run's error", async () => {
  const { undone, undo } = ledger();
  const instance = await begin(async (step) => {
    await step.do("a", async () => 1, undo);
    await step.do("b", async () => 2, { rollback: fail(new Error("stuck")), rollbackConfig: TWICE });
    throw "not an error";
  });
  expect((await ending(instance)).error).toEqual({ name: "Error", message: "not an error" });
  expect(undone).toEqual([]);
  const types = (await eventsOf(instance)).map(({ type }) => type);
  expect(types.slice(types.indexOf("rollback_started"))).toEqual([
    "rollback_started",
    "rollback_step_started",
    "rollback_attempt_started",
    "rollback_attempt_errored",
    "rollback_attempt_started",
    "rollback_attempt_errored",
    "rollback_step_errored",
    "rollback_errored",
    "workflow_errored",
  ]);
});

test("a running step, and one nested in it, finish before it is undone", async () => {
  const [{ undone, undo }, slow, failing] = [ledger(), gate(), gate()];
  let hasFailed = false;
  const instance = await begin((step) =>
    Promise.all([
      step.do("slow", () => step.do("inner", () => slow.pass().then(() => "booked")), undo),
      step.do("bad", ONCE, () => failing.pass().then(fail(new Error("no")))),
    ]).finally(() => {
      hasFailed = true;
    }),
  );
  await slow.entered();
  failing.open();
  await until(() => hasFailed);
  await pause(20);
  expect(undone).toEqual([]);
  slow.open();
  await ending(instance);
  expect(undone).toEqual([["slow-1", "booked", "Error: no"]]);
});

test("a step that hangs is signalled and undone without its output", async () => {
  const [{ undone, undo }, held] = [ledger(), gate()];
  let wasAborted = false;
  const instance = await begin((step) => {
    const hang = () => {
      getStepMetadata().signal.addEventListener("abort", () => {
        wasAborted = true;
      });
      return held.pass();
    };
    return Promise.all([step.do("hang", hang, undo), step.do("bad", ONCE, fail(new Error("no")))]);
  });
  await ending(instance);
  held.open();
  expect(undone).toEqual([["hang-1", undefined, "Error: no"]]);
  expect(wasAborted).toBe(true);
});

test("terminate with rollback undoes an evicted, paused run before it resolves, and throws nothing into it", async () => {
  const { undone, undo } = ledger();
  const instance = await begin(async (step) => {
    await step.do("seat", async () => "12C", undo);
    // On replay, the request to terminate arrives while the code is here.
    await scheduler.wait(30);
    const retries = { limit: 5, delay: "1 day" };
    await step.do("pay", { retries }, fail(new Error()), undo).catch(() => undone.push("caught"));
  });
  await reach(instance, "waiting");
  await instance.pause();
  await evict(instance);
  await instance.terminate({ rollback: true });
  expect((await instance.status()).status).toBe("terminated");
  const error = "Terminated: Instance terminated during rollback";
  expect(undone).toEqual([
    ["pay-1", undefined, error],
    ["seat-1", "12C", error],
  ]);
});

test("a step can terminate its own run with rollback", async () => {
  const { undone, undo } = ledger();
  const binding = flow(async (step, { instanceId }) => {
    await step.do("quit", async () => (await binding.get(instanceId)).terminate({ rollback: true }), undo);
    await step.do("after", async () => undone.push("after"));
  });
  expect((await ending(await binding.create())).status).toBe("terminated");
  expect(undone.map(([name]) => name)).toEqual(["quit-1"]);
});

test("a rollback goes on after a crash and a parked retry, and repeats no finished handler", async () => {
  const [{ undone, undo }, held] = [ledger(), gate()];
  let attempts = 0;
  const shaky = async () => {
    if (++attempts === 1) await held.pass();
    if (attempts === 2) throw new Error("busy");
  };
  const instance = await begin(async (step) => {
    await step.do("a", async () => 1, undo);
    await step.do("b", async () => 2, { rollback: shaky, rollbackConfig: { retries: { limit: 2, delay: "1 hour" } } });
    await step.do("c", async () => 3, undo);
    throw new Error("no");
  });
  await held.entered();
  expect((await instance.status()).status).toBe("rollingBack");
  await crash(instance.runId);
  await fireAlarm(instance.runId);
  const failures = await instance.subscribe({ filter: ["rollback_attempt_errored"] });
  await Promise.all([failures.next(), failures.next()]);
  await evict(instance);
  await elapse(instance, 2 * 3_600_000);
  expect((await ending(instance)).status).toBe("errored");
  expect(undone.map(([name]) => name)).toEqual(["c-1", "a-1"]);
  expect(attempts).toBe(3);
});

test("a handler cannot start a step", async () => {
  let refusal;
  const instance = await begin(async (step) => {
    const rollback = async () => {
      refusal = await step.do("more", async () => "ran").catch(told);
    };
    await step.do("a", ONCE, fail(new Error()), { rollback });
  });
  await ending(instance);
  expect(refusal).toBe("WorkflowFatalError: Cannot execute steps during rollback.");
});

test("terminate with rollback waits for a replay that is slow to reach its steps", async () => {
  const { undone, undo } = ledger();
  let ioMs = 0;
  const instance = await begin(async (step) => {
    await scheduler.wait(ioMs);
    await step.do("seat", async () => "12C", undo);
    await step.sleep("park", "1 day");
  });
  await reach(instance, "waiting");
  await evict(instance);
  ioMs = 2500;
  await instance.terminate({ rollback: true });
  expect(undone.map(([name]) => name)).toEqual(["seat-1"]);
});
