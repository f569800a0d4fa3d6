import { env } from "cloudflare:workers";
import { NonRetryableError } from "cloudflare:workflows";
import { getWritable } from "perdure";
import { getRun } from "perdure/api";
import { afterEach, describe, expect, test } from "vitest";
import { alarmOf, resetTime, until } from "../support/runs.ts";
import {
  begin,
  DAY,
  elapse,
  ending,
  eventsOf,
  evict,
  fail,
  flow,
  gate,
  ONCE,
  outputOf,
  play,
  reach,
  TWICE,
  told,
} from "./flows.ts";

afterEach(resetTime);

const streamOf = (...chunks) =>
  new ReadableStream({
    start(controller) {
      for (const chunk of chunks) controller.enqueue(chunk);
      controller.close();
    },
  });

test("run gets its event, env and ctx", async () => {
  const binding = flow(async function (_step, event) {
    return {
      event,
      hasEnv: this.env.WORKFLOW_BASE_URI === env.WORKFLOW_BASE_URI,
      waitUntil: typeof this.ctx.waitUntil,
    };
  });
  expect(await outputOf(await binding.create({ id: "one" }))).toEqual({
    event: { payload: {}, timestamp: expect.any(Date), instanceId: "one", id: "one", workflowName: binding.name },
    hasEnv: true,
    waitUntil: "function",
  });
});

test("a step gets its name, count, attempt and config", async () => {
  const contexts = await play(async (step) => [
    await step.do("a", async (ctx) => ctx),
    await step.do("a", { ...TWICE, timeout: 5000 }, async (ctx) => (ctx.attempt === 1 ? fail(new Error())() : ctx)),
  ]);
  expect(contexts).toEqual([
    {
      step: { name: "a", count: 1 },
      attempt: 1,
      config: { retries: { limit: 5, delay: 10_000, backoff: "exponential" }, timeout: "10 minutes" },
    },
    {
      step: { name: "a", count: 2 },
      attempt: 2,
      config: { retries: { limit: 1, delay: 0, backoff: "exponential" }, timeout: 5000 },
    },
  ]);
});

describe("retries", () => {
  const HOUR = 3_600_000;

  test.each([
    ["constant", "1 hour", [1, 1, 1]],
    ["linear", "1 hour", [1, 2, 3]],
    ["exponential", "1 hour", [1, 2, 4]],
    ["linear", async ({ ctx, error }) => `${ctx.attempt + error.message.length} hours`, [3, 8, 15]],
  ])("%s backoff from %s parks on alarms", async (backoff, delay, hours) => {
    let attempts = 0;
    const instance = await begin((step) =>
      step.do("flaky", { retries: { limit: 3, delay, backoff } }, async () => {
        attempts++;
        throw new RangeError("no");
      }),
    );
    for (const [at, wait] of hours.entries()) {
      await until(() => attempts === at + 1);
      await reach(instance, "waiting");
      await evict(instance);
      await elapse(instance, wait * HOUR);
    }
    expect((await ending(instance)).error).toEqual({ name: "RangeError", message: "no" });
    const failures = await eventsOf(instance, { filter: ["attempt_errored"] });
    expect(failures.map((event) => event.retryDelayMs)).toEqual([...hours.map((wait) => wait * HOUR), undefined]);
  });

  test.each([
    [fail(new Error("boom")), "threw an error: boom"],
    [() => "soon", "returned an invalid delay value"],
    [() => -1, "returned an invalid delay value"],
  ])("a delay function that goes wrong fails the step (%#)", async (delay, problem) => {
    const error = await play((step) => step.do("a", { retries: { limit: 3, delay } }, fail(new Error())).catch(told));
    expect(error).toContain(`NonRetryableDelayError: The delay function for step "a-1" ${problem}`);
  });

  test("an attempt that times out is retried, and its late result is dropped", async () => {
    const slow = gate();
    const instance = await begin((step) =>
      step.do("a", { ...TWICE, timeout: "1 minute" }, async ({ attempt }) => {
        if (attempt === 1) await slow.pass();
        return attempt;
      }),
    );
    await slow.entered();
    await elapse(instance, 60_000);
    slow.open();
    expect(await outputOf(instance)).toBe(2);
    const [{ error }] = await eventsOf(instance, { filter: ["attempt_errored"] });
    expect(told(error)).toBe("WorkflowTimeoutError: Execution timed out after 60000ms");
  });

  class Declined extends NonRetryableError {
    name = "Declined";
  }

  test.each([
    [new NonRetryableError("no"), "NonRetryableError: no"],
    [new NonRetryableError("no", "CardError"), "CardError: no"],
    [new Declined("no"), "Declined: no"],
  ])("%s is never retried", async (error, expected) => {
    let attempts = 0;
    const instance = await begin((step) => step.do("a", TWICE, () => fail(error)(attempts++)));
    expect(told((await ending(instance)).error)).toBe(expected);
    expect(attempts).toBe(1);
  });

  test("a caught failure keeps its name, message and fields, and does not run again on replay", async () => {
    let attempts = 0;
    const instance = await begin(async (step) => {
      const caught = [];
      for (const error of [Object.assign(new Error("over"), { name: "Quota", code: 7 }), new NonRetryableError("no")])
        caught.push(await step.do("a", ONCE, () => fail(error)(attempts++)).catch((e) => [told(e), e.code]));
      await step.sleep("nap", "1 day");
      return caught;
    });
    await reach(instance, "waiting");
    await evict(instance);
    await elapse(instance, DAY);
    expect(await outputOf(instance)).toEqual([
      ["Quota: over", 7],
      ["NonRetryableError: no", undefined],
    ]);
    expect(attempts).toBe(2);
  });
});

test("a step that throws something else fails with an Error", async () => {
  expect(await play((step) => step.do("a", ONCE, fail("text")).catch(told))).toBe("Error: text");
});

test("a result can be declared with `using`, and passed on", async () => {
  const passedOn = await play(async (step) => {
    using list = await step.do("a", async () => [1]);
    using record = await step.do("a", async () => ({ list }));
    return step.do("a", async () => ({ record }));
  });
  expect(passedOn).toStrictEqual({ record: { list: [1] } });
});

test("a misuse of step.do is a catchable error that names it", async () => {
  const body = async () => "ran";
  const misuses = [
    [["a", { retry: {} }, body], 'no setting "retry"'],
    [["a", { retries: { limit: 1, delay: 0, jitter: 1 } }, body], 'no setting "jitter"'],
    [["a", { retries: null }, body], "retries must be an object"],
    [["a", { retries: { limit: -1, delay: 0 } }, body], "retries.limit"],
    [["a", { retries: { limit: 1, delay: "soon" } }, body], '"soon" is not a duration'],
    [["a", { retries: { limit: 1, delay: 0, backoff: "steep" } }, body], "retries.backoff"],
    [["a", { timeout: 0 }, body], "timeout must be above zero"],
    [["a", { sensitive: true }, body], "sensitive"],
    [["a", "fast", body], "must be an object"],
    [["a"], "requires a callback"],
    [["a", body, {}], 'Rollback for "a" must be a function'],
    [["a", body, { rollback: body, rollbackConfig: { timeout: 0 } }], "Rollback config"],
    [["a\n", body], "control characters"],
    [["a".repeat(257), body], "at most 256"],
  ];
  const errors = await play((step) => Promise.all(misuses.map(([args]) => step.do(...args).catch(told))));
  for (const [at, [, hint]] of misuses.entries()) {
    expect(errors[at]).toMatch(/^WorkflowFatalError: /);
    expect(errors[at]).toContain(hint);
  }
});

describe("results", () => {
  test("are copies, and the same after eviction", async () => {
    const make = () => ({ at: new Date(5), tags: new Map([[1n, new Set(["é😀"])]]), error: new RangeError("a value") });
    const large = "x".repeat(3_000_000);
    const instance = await begin(async (step) => {
      const source = make();
      const [copy, text] = await step.do("make", async () => [source, large]);
      await step.waitForEvent("gate", { type: "go" });
      return [copy, copy === source, text === large];
    });
    await reach(instance, "waiting");
    await evict(instance);
    await instance.trigger("go");
    expect(await outputOf(instance)).toEqual([make(), false, true]);
  });

  test.each([
    ["a class instance", () => new (class Cart {})(), "an instance of Cart"],
    ["a function", () => ({ next() {} }), "a function"],
    ["a stream of objects", () => streamOf({}), "must hold bytes"],
    ["a locked stream", () => [streamOf()].find((stream) => stream.getReader()), "locked"],
  ])("%s fails the step at once", async (_, make, hint) => {
    let attempts = 0;
    const error = await play((step) => step.do("a", TWICE, async () => make(attempts++)).catch(told));
    expect(error).toContain(hint);
    expect(attempts).toBe(1);
  });

  test("a stream is stored, and comes back as bytes that a BYOB reader can take", async () => {
    const instance = await begin(async (step) => {
      const chunks = [new ArrayBuffer(1), new Uint8Array(), new Uint16Array([258]), "A"];
      const stream = await step.do("make", async () => streamOf(...chunks));
      await step.waitForEvent("gate", { type: "go" });
      const reader = stream.getReader({ mode: "byob" });
      const bytes = [];
      for (let next; !next?.done; bytes.push(...(next.value ?? []))) next = await reader.read(new Uint8Array(2));
      return bytes;
    });
    await reach(instance, "waiting");
    await evict(instance);
    await instance.trigger("go");
    expect(await outputOf(instance)).toEqual([0, 2, 1, 65]);
  });

  test("a stream that breaks off fails its attempt, and leaves nothing in the next one's result", async () => {
    const text = await play(async (step) => {
      const stream = await step.do("download", TWICE, async ({ attempt }) => {
        if (attempt === 2) return new Response("whole").body;
        return new ReadableStream({
          start: (controller) => controller.enqueue(new Uint8Array([1])),
          pull: (controller) => controller.error(new Error("cut")),
        });
      });
      return new Response(await step.do("pass on", async () => stream)).text();
    });
    expect(text).toBe("whole");
  });
});

test("getWritable works inside step.do", async () => {
  const instance = await begin(async (step) => {
    for (const word of ["one", "two"]) await step.do("write", () => getWritable().getWriter().write(word));
  });
  expect(await Array.fromAsync(getRun(instance.runId).getReadable())).toEqual(["one", "two"]);
});

test("steps nest, and the inner ones are passed over on replay", async () => {
  const ran = [];
  const instance = await begin(async (step) => {
    const value = await step.do("outer", () => step.do("inner", async () => ran.push("inner")));
    return [value, (await step.waitForEvent("gate", { type: "go" })).payload];
  });
  await reach(instance, "waiting");
  await evict(instance);
  await instance.trigger("go", 2);
  expect(await outputOf(instance)).toEqual([1, 2]);
  expect(ran).toEqual(["inner"]);
});

describe("sleeps", () => {
  test.each([
    ["sleep", (step) => step.sleep("nap", "30 days")],
    ["sleepUntil", (step, event) => step.sleepUntil("nap", event.timestamp.getTime() + 30 * DAY)],
  ])("%s parks on an alarm, and is done when replayed after its time", async (_, sleep) => {
    const instance = await begin(async (step, event) => {
      await sleep(step, event);
      await step.sleep("again", "1 day");
      return "woke";
    });
    await reach(instance, "waiting");
    await elapse(instance, 29 * DAY);
    expect(await alarmOf(instance.runId)).toBeGreaterThan(Date.now() + DAY / 2);
    await evict(instance);
    await elapse(instance, DAY);
    const subscription = await instance.subscribe({ filter: ["sleep_started"] });
    await Promise.all([subscription.next(), subscription.next()]);
    await evict(instance);
    await elapse(instance, DAY);
    expect(await outputOf(instance)).toBe("woke");
  });

  test("a negative sleep ends at once, and a sleepUntil in the past throws on every replay", async () => {
    const outcome = await play(async (step) => {
      await step.sleep("overdue", -5);
      const error = await step.sleepUntil("late", Date.now() - DAY).catch(told);
      await step.sleep("nap", 1);
      return error;
    });
    expect(outcome).toContain("can't sleep until a time in the past");
  });
});

describe("events", () => {
  test("are buffered by type, and each goes to one wait, oldest first", async () => {
    const start = gate();
    const instance = await begin(async (step) => {
      await step.do("hold", start.pass);
      const wait = (type) => step.waitForEvent("wait", { type });
      return [await wait("b"), ...(await Promise.all([wait("order.paid"), wait("order.paid")]))];
    });
    await instance.sendEvent({ type: "order.paid", payload: 1 });
    await instance.trigger("order.paid", 2);
    await instance.trigger("b", 3);
    start.open();
    expect(await outputOf(instance)).toEqual([
      { type: "b", payload: 3, timestamp: expect.any(Date) },
      { type: "order.paid", payload: 1, timestamp: expect.any(Date) },
      { type: "order.paid", payload: 2, timestamp: expect.any(Date) },
    ]);
  });

  test.each([
    [
      "throws",
      (step) => step.waitForEvent("w", { type: "x" }),
      "WorkflowTimeoutError: Execution timed out after 86400000ms",
    ],
    [
      "takes 0 for the default",
      (step) => step.waitForEvent("w", { type: "x", timeout: 0 }),
      expect.stringContaining("86400000"),
    ],
    ["gives null in the positional form", (step) => step.waitForEvent("w", "x", { timeout: "1 day" }), null],
  ])("a timeout %s", async (_, wait, expected) => {
    const instance = await begin(async (step) => [await wait(step).catch(told)]);
    await reach(instance, "waiting");
    await elapse(instance, DAY);
    expect(await outputOf(instance)).toEqual([expected]);
  });
});

test("a step's error keeps its response, and not its request's headers", async () => {
  const response = new Response("No such order", { status: 404 });
  const thrown = Object.assign(new Error("failed"), { response, options: { method: "GET", headers: { key: "k" } } });
  const seen = await play((step) =>
    step.do("call", ONCE, fail(thrown)).catch((error) => [error.response.status, error.options]),
  );
  expect(seen).toEqual([404, { method: "GET" }]);
});
