import { afterEach, describe, expect, test } from "vitest";
import { continueAsNew } from "workflow";
import { getWorld } from "workflow/runtime";
import { alarmOf, crash, fireAlarm, resetTime } from "../support/runs.ts";
import { alwaysReplays, begin, DAY, elapse, evict, fail, flow, gate, ONCE, outputOf, reach } from "./flows.ts";

afterEach(resetTime);

test.each([
  ["with no I/O", async () => {}],
  ["with I/O between its start and the race", () => scheduler.wait(40)],
])("a race has the same winner after eviction, %s", async (_, io) => {
  const [slow, winners] = [gate(), []];
  const instance = await begin(async (step) => {
    const first = step.do("slow", () => slow.pass().then(() => "slow"));
    const second = io().then(() => step.do("fast", async () => "fast"));
    const winner = await Promise.race([first, second]);
    winners.push(winner);
    slow.open();
    await first;
    await step.waitForEvent("gate", { type: "go" });
    return winner;
  });
  await reach(instance, "waiting");
  await evict(instance);
  await instance.trigger("go");
  expect(await outputOf(instance)).toBe("fast");
  expect(winners.length).toBeGreaterThan(1);
  expect(new Set(winners)).toEqual(new Set(["fast"]));
});

test("a step that a crash cuts off counts an attempt, and finished steps do not repeat", async () => {
  const [held, ran] = [gate(), []];
  const instance = await begin(async (step) => {
    await step.do("first", async () => ran.push("first"));
    return step.do("second", async ({ attempt }) => (attempt === 1 ? held.pass() : attempt));
  });
  await held.entered();
  await crash(instance.runId);
  await fireAlarm(instance.runId);
  expect(await outputOf(instance)).toBe(2);
  expect(ran).toEqual(["first"]);
});

describe("I/O outside steps", () => {
  test.each([
    ["any I/O, when nothing else is pending", () => {}, (held) => held.pass()],
    [
      "scheduler.wait, beside a long sleep",
      (step) => step.sleep("beside", "1 year"),
      (held) => Promise.race([held.pass(), scheduler.wait(15_000)]),
    ],
  ])("stays watched, and recovers from a crash: %s", async (_, beside, io) => {
    const held = gate();
    const instance = await begin(async (step) => {
      beside(step);
      await step.do("first", async () => 1);
      await io(held);
      return step.do("second", async () => "recovered");
    });
    await held.entered();
    await elapse(instance, 60_000);
    expect(await alarmOf(instance.runId)).toBeLessThan(Date.now() + 120_000);
    await crash(instance.runId);
    held.open();
    await fireAlarm(instance.runId);
    expect(await outputOf(instance)).toBe("recovered");
  });

  test("is not parked in the middle, and repeats only on replay", async () => {
    const held = gate();
    let calls = 0;
    const instance = await begin(async (step) => {
      calls++;
      await held.pass();
      return step.do("after", async () => "done");
    });
    await held.entered();
    await elapse(instance, 60_000);
    expect(calls).toBe(1);
    held.open();
    expect(await outputOf(instance)).toBe("done");
    expect(calls).toBe(alwaysReplays ? 2 : 1);
  });
});

describe("patterns", () => {
  test("a DAG runs each step once, after its dependencies and beside the others", async () => {
    const [both, ran] = [gate(), []];
    const instance = await begin(async (step) => {
      const node = async (name, needs, work) => {
        const inputs = await Promise.all(needs);
        return step.do(name, async () => ran.push(name) && work(...inputs));
      };
      const source = node("source", [], () => 2);
      const left = node("left", [source], (n) => both.pass().then(() => n + 1));
      const right = node("right", [source], (n) => both.pass().then(() => n * 10));
      return node("join", [left, right, step.sleep("rest", "1 day")], (a, b) => a + b);
    });
    await both.entered(2);
    both.open();
    await reach(instance, "waiting");
    await evict(instance);
    await elapse(instance, DAY);
    expect(await outputOf(instance)).toBe(23);
    expect(ran).toEqual(["source", "left", "right", "join"]);
  });

  test("a circuit breaker opens after three failures, and tries again after its cooling time", async () => {
    const service = { isUp: false, calls: 0 };
    const call = async () => (++service.calls && service.isUp ? "answer" : fail(new Error("down"))());
    const instance = await begin(async (step) => {
      for (let failures = 0; ; ) {
        try {
          return await step.do("call", ONCE, call);
        } catch {
          if (++failures >= 3) await step.sleep("circuit open", "5 minutes");
        }
      }
    });
    await reach(instance, "waiting");
    await evict(instance);
    expect(service.calls).toBe(3);
    service.isUp = true;
    await elapse(instance, 300_000);
    expect(await outputOf(instance)).toBe("answer");
    expect(service.calls).toBe(4);
  });

  test("scheduled() starts one instance for a firing, by naming it after the time", async () => {
    const binding = flow(async (_step, event) => event.payload);
    const scheduled = ({ scheduledTime }) => binding.createBatch([{ id: `report-${scheduledTime}`, params: "daily" }]);
    const deliveries = [await scheduled({ scheduledTime: 9 }), await scheduled({ scheduledTime: 9 })];
    expect(deliveries.map((created) => created.length)).toEqual([1, 0]);
    expect(await outputOf(await binding.get("report-9"))).toBe("daily");
  });
});

test("continueAsNew starts run() again on an empty log, and keeps the events that no wait has taken", async () => {
  const opened = gate();
  const instance = await begin(async (step, { payload: { total = 0 } }) => {
    await step.do("hold", () => opened.pass());
    const { payload: amount } = await step.waitForEvent("amount", { type: "add" });
    return amount === 0 ? total : continueAsNew({ total: total + amount });
  });
  for (const amount of [1, 10, 100, 0]) await instance.trigger("add", amount);
  opened.open();
  expect(await outputOf(instance)).toBe(111);
  expect((await getWorld().steps.list({ runId: instance.runId })).data).toHaveLength(1);
});

test("an event goes to the wait that the code has now, not to one that a deploy has renamed", async () => {
  let name = "approval";
  const instance = await begin(async (step) => (await step.waitForEvent(name, { type: "go" })).payload);
  await reach(instance, "waiting");
  await evict(instance);
  name = "sign-off";
  await instance.trigger("go", "approved");
  expect(await outputOf(instance)).toBe("approved");
});
