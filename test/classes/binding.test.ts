import { env, exports, withEnv } from "cloudflare:workers";
import { getRun } from "perdure/api";
import { hydrateResourceIO } from "perdure/observability";
import { getWorld } from "perdure/runtime";
import { bindWorkflow, workflowRouter, workflowSchedules } from "perdure/worker";
import { afterEach, describe, expect, test } from "vitest";
import { resetTime, until } from "../support/runs.ts";
import { begin, DAY, elapse, ending, eventsOf, evict, flow, gate, outputOf, reach, told } from "./flows.ts";
import { Doubler } from "./worker.ts";

afterEach(resetTime);

const echo = () => flow(async (step, event) => step.do("echo", async () => event.payload));
const waitFor = async (step, type = "go") => (await step.waitForEvent("gate", { type })).payload;

describe("the binding", () => {
  test("is put in env, and shares a Worker and a class with a native one", async () => {
    const ours = bindWorkflow("DOUBLER", Doubler);
    expect(env.DOUBLER).toBe(ours);
    expect(await outputOf(await env.DOUBLER.create({ params: { n: 2 } }))).toBe(4);
    expect(await outputOf(await env.NATIVE.create({ params: { n: 3 } }))).toBe(6);
    expect(() => bindWorkflow("NATIVE", Doubler)).toThrow('Remove it from "workflows"');
    expect(() => bindWorkflow("MISSING", undefined)).toThrow("needs a WorkflowEntrypoint class or a service binding");
  });

  test("is put in an env that replaces the first, by whichever part of Perdure is given it", async () => {
    const ours = bindWorkflow("LATER", Doubler);
    const [routed, scheduled, imported] = [1, 2, 3].map((): any => ({ ...env, LATER: undefined }));
    const app = workflowRouter().get("/", (c: any) => c.json(c.env.LATER === ours));
    expect(await (await app.fetch(new Request("https://app.test/"), routed)).json()).toBe(true);
    await workflowSchedules()({ cron: "* * * * *", scheduledTime: 0 }, scheduled);
    await withEnv(imported, () => ours.create({ params: { n: 1 } }));
    expect([scheduled.LATER === ours, imported.LATER === ours]).toEqual([true, true]);
  });

  test.each(["its own", "the workflow's"])("calls the service that env has now, under %s name", async (whose) => {
    const service = (answer) => ({ run: async () => answer });
    const [name, serviceName] = whose === "its own" ? ["MOVED", "MOVED_SERVICE"] : ["SAME", "SAME"];
    env[serviceName] = service("first");
    const ours = bindWorkflow(name, env[serviceName]);
    env[serviceName] = service("second");
    expect(await outputOf(await ours.create())).toBe("second");
    expect(env[name]).toBe(ours);
  });

  test("lets exactly one of ten concurrent creates win, and scopes ids to their workflow", async () => {
    const [binding, other] = [echo(), echo()];
    const outcomes = await Promise.allSettled(
      Array.from({ length: 10 }, (_, n) => binding.create({ id: "a", params: n })),
    );
    const refusals = outcomes.flatMap(({ reason }) => (reason ? [told(reason)] : []));
    expect(refusals).toEqual(Array(9).fill(expect.stringMatching(/^Error: \(instance.already_exists\)/)));
    expect(await outputOf(await binding.get("a"))).toBe(outcomes.findIndex(({ status }) => status === "fulfilled"));
    await expect(other.get("a")).rejects.toThrow("instance.not_found");
    expect(await outputOf(await other.create({ id: "a", params: "other" }))).toBe("other");
  });

  test("refuses malformed and reserved ids", async () => {
    const binding = echo();
    for (const id of ["", "-a", "a b", "a.b", "é", "a\n", "a".repeat(101), "batch", `cf_${"0".repeat(64)}`])
      await expect(binding.create({ id })).rejects.toThrow("(instance.invalid_id)");
  });

  test("refuses params that cannot be stored, and takes null for none", async () => {
    const binding = echo();
    const params = { callback() {} };
    await expect(binding.create({ params })).rejects.toThrow(/^\(body\) .*\.callback/);
    await expect(binding.create({ id: 5 })).rejects.toThrow("(body)");
    await expect(binding.createBatch([{ params }])).rejects.toThrow("(body)");
    expect((await binding.createBatch({ instances: [{ params }] })).errors).toMatchObject([{ index: 0, code: 10002 }]);
    for (const options of [null, { params: null }]) expect(await outputOf(await binding.create(options))).toEqual({});
  });

  test("creates batches, and reports or skips the ids that are taken", async () => {
    const binding = echo();
    const ids = (instances) => instances.map(({ id }) => id);
    expect(ids(await binding.createBatch([{ id: "a" }, { id: "a" }, { id: "b" }]))).toEqual(["a", "b"]);
    const { created, errors } = await binding.createBatch({ instances: [{ id: "a" }, { id: "c" }, { id: "c" }] });
    expect(ids(created)).toEqual(["c"]);
    expect(errors).toMatchObject([
      { index: 0, id: "a", code: 10405 },
      { index: 2, id: "c", code: 10415 },
    ]);
    const counted = await binding.createBatch({ count: 2, params: "same" });
    expect(await Promise.all(counted.created.map(outputOf))).toEqual(["same", "same"]);
  });

  test("refuses a malformed batch whole", async () => {
    const binding = echo();
    const beside = (bad) => ({ instances: [{ id: "good" }, bad] });
    const bad = [{ id: "a b" }, { locationHint: "moon" }, { retention: { errorRetention: "soon" } }].map(beside);
    for (const batch of [[], {}, null, { instances: [] }, { count: 0 }, { count: 1.5 }, { count: 101 }, ...bad])
      await expect(binding.createBatch(batch)).rejects.toThrow(/^\((body|instance.invalid_id)\)/);
    await expect(binding.get("good")).rejects.toThrow("instance.not_found");
    for (const ids of [[], "a", [""], [5], Array(101).fill("a")])
      await expect(binding.deleteBatch(ids)).rejects.toThrow(/^\((body|instance.invalid_id)\)/);
  });

  test("deletes a batch with one entry for each position, and frees its ids", async () => {
    const binding = echo();
    await binding.create({ id: "a" });
    expect(await binding.deleteBatch(["a", "none", "a"])).toMatchObject({
      deleted: [{ id: "a" }, { id: "a" }],
      errors: [{ id: "none", code: 10400 }],
    });
    expect(await outputOf(await binding.create({ id: "a", params: "again" }))).toBe("again");
  });

  test("keeps a success and a failure for as long as each is told", async () => {
    const binding = flow(async (_step, { payload }) => (payload.fails ? Promise.reject(new Error()) : "done"));
    const retention = { successRetention: "1 day", errorRetention: "3 days" };
    const [good, bad] = await binding.createBatch([{ retention }, { retention, params: { fails: true } }]);
    await Promise.all([ending(good), ending(bad)]);
    await elapse(good, DAY);
    await elapse(bad, DAY);
    await expect(good.status()).rejects.toThrow("instance.not_found");
    expect((await bad.status()).status).toBe("errored");
    await elapse(bad, DAY);
    await expect(bad.status()).rejects.toThrow("instance.not_found");
  });
});

describe("an instance", () => {
  test("has a null output until it returns one", async () => {
    const instance = await begin(async (step) => void (await waitFor(step)));
    expect(await reach(instance, "waiting")).toEqual({ status: "waiting", output: null });
    await instance.trigger("go");
    expect(await ending(instance)).toEqual({ status: "complete", output: null });
    expect(JSON.parse(JSON.stringify(instance))).toEqual({ id: instance.id });
  });

  test("that has finished refuses events, a pause and termination", async () => {
    const instance = await echo().create();
    await ending(instance);
    await expect(instance.trigger("go")).rejects.toThrow("(instance.cannot_send_event)");
    await expect(instance.pause()).rejects.toThrow("(instance.cannot_pause)");
    await expect(instance.terminate()).rejects.toThrow("(instance.cannot_terminate)");
    await instance.resume();
    expect((await instance.status()).status).toBe("complete");
  });

  test("pauses after its running step, and takes a repeated pause or resume calmly", async () => {
    const [first, ran] = [gate(), []];
    const instance = await begin(async (step) => {
      await step.do("first", first.pass);
      await step.do("second", async () => ran.push("second"));
    });
    await first.entered();
    await instance.resume();
    await instance.pause();
    await instance.pause();
    expect((await instance.status()).status).toBe("waitingForPause");
    first.open();
    await reach(instance, "paused");
    await evict(instance);
    expect(ran).toEqual([]);
    await instance.resume();
    await outputOf(instance);
    expect(ran).toEqual(["second"]);
    const filter = ["workflow_running", "workflow_waiting_for_pause", "workflow_paused", "step_completed"];
    expect((await eventsOf(instance, { filter })).map(({ type }) => type)).toEqual(
      [0, 1, 3, 2, 0, 3].map((at) => filter[at]),
    );
  });

  test("consumes an event once across a pause and an eviction", async () => {
    const instance = await begin(async (step) => [await waitFor(step), await waitFor(step), await waitFor(step)]);
    await instance.trigger("go", 1);
    await reach(instance, "waiting");
    await instance.pause();
    await instance.trigger("go", 2);
    await evict(instance);
    await instance.resume();
    await reach(instance, "waiting");
    await instance.trigger("go", 3);
    expect(await outputOf(instance)).toEqual([1, 2, 3]);
  });

  test("does not count the time that it is paused against a timeout", async () => {
    const instance = await begin((step) => waitFor(step));
    await reach(instance, "waiting");
    await instance.pause();
    await elapse(instance, 2 * DAY);
    await instance.resume();
    await instance.trigger("go", "in time");
    expect(await outputOf(instance)).toBe("in time");
  });

  test.each([
    ["terminate", "terminated"],
    ["delete", "instance.not_found"],
  ])("starts no more steps after %s", async (method, expected) => {
    const [first, ran] = [gate(), []];
    const instance = await begin(async (step) => {
      await step.do("first", () => first.pass().then(() => ran.push("first"))).catch(() => ran.push("caught"));
      await step.do("second", async () => ran.push("second"));
    });
    await first.entered();
    await instance[method]();
    first.open();
    await until(() => ran.length > 0);
    expect(await instance.status().then(({ status }) => status, told)).toContain(expected);
    expect(ran).toEqual(["first"]);
  });

  test("restarts from the beginning, a step, a sleep or a wait, and keeps what came before", async () => {
    let draws = 0;
    const instance = await begin(async (step) => {
      const draw = () => step.do("x", async () => ++draws);
      await step.sleep("x", 1);
      return [await draw(), await draw(), await waitFor(step), await draw()];
    });
    const again = async (from, payload) => {
      await instance.restart({ from });
      await instance.trigger("go", payload);
      return outputOf(instance);
    };
    await instance.trigger("go", "a");
    expect(await outputOf(instance)).toEqual([1, 2, "a", 3]);
    expect(await again({ name: "gate", type: "waitForEvent" }, "b")).toEqual([1, 2, "b", 4]);
    expect(await again({ name: "x", count: 2 }, "c")).toEqual([1, 5, "c", 6]);
    expect(await again({ name: "x", type: "sleep" }, "d")).toEqual([7, 8, "d", 9]);
    expect(await again(undefined, "e")).toEqual([10, 11, "e", 12]);
    await expect(instance.restart({ from: { name: "x", count: 4 } })).rejects.toThrow("(instance.cannot_restart)");
  });

  test("restarts while a step is running and it is being paused, and drops that step's result", async () => {
    const held = gate();
    let draws = 0;
    const instance = await begin((step) => step.do("draw", async () => (await Promise.all([++draws, held.pass()]))[0]));
    await held.entered();
    await instance.pause();
    await instance.restart();
    await held.entered(2);
    held.open();
    expect(await outputOf(instance)).toBe(2);
  });

  test("starts a child, which reports back with an event", async () => {
    const child = flow((step, { payload }) =>
      step.do("report", async () => (await parent.get(payload)).trigger("go", "hi")),
    );
    const parent = flow(async (step, { instanceId }) => {
      await step.do("spawn", async () => (await child.create({ params: instanceId })).id);
      return waitFor(step);
    });
    expect(await outputOf(await parent.create())).toBe("hi");
  });

  test("is a run like any other to getRun and the run list", async () => {
    const binding = flow((step) => waitFor(step));
    const instance = await binding.create();
    const run = getRun(instance.runId);
    await run.pause();
    await reach(instance, "paused");
    await run.resume();
    await run.cancel();
    await reach(instance, "terminated");
    await run.restart();
    await instance.trigger("go", 7);
    expect(await run.returnValue).toBe(7);
    const listed = await until(async () => (await getWorld().runs.list({ workflowName: binding.name })).data[0]);
    expect(listed.runId).toBe(instance.runId);
    await run.delete();
    await expect(binding.get(instance.id)).rejects.toThrow("instance.not_found");
  });
});

describe("subscribe", () => {
  test("gives past and live events in order, and goes on from any cursor", async () => {
    const instance = await begin(async (step) => {
      await step.do("a", { retries: { limit: 1, delay: () => 3 } }, async ({ attempt }) => {
        if (attempt === 1) throw new Error("hiccup");
      });
      await step.sleep("nap", 2);
      return waitFor(step);
    });
    const events = [];
    for await (const event of await instance.subscribe()) {
      if (event.type === "wait_started") await instance.trigger("go", 9);
      events.push(event);
    }
    const config = { retries: { limit: 1, delay: "[dynamic]", backoff: "exponential" }, timeout: "10 minutes" };
    expect(events.map(({ instanceId, eventId, timestamp, ...rest }) => rest)).toStrictEqual([
      { type: "workflow_queued" },
      { type: "workflow_started", params: {} },
      { type: "workflow_running" },
      { type: "step_started", stepName: "a-1", config },
      { type: "attempt_started", stepName: "a-1", attempt: 1 },
      {
        type: "attempt_errored",
        stepName: "a-1",
        attempt: 1,
        retryDelayMs: 3,
        error: { name: "Error", message: "hiccup" },
      },
      { type: "attempt_started", stepName: "a-1", attempt: 2 },
      { type: "attempt_completed", stepName: "a-1", attempt: 2 },
      { type: "step_completed", stepName: "a-1" },
      { type: "sleep_started", stepName: "nap-1", durationMs: 2 },
      { type: "workflow_waiting" },
      { type: "sleep_completed", stepName: "nap-1" },
      { type: "wait_started", stepName: "gate-1", eventType: "go" },
      { type: "workflow_waiting" },
      { type: "wait_completed", stepName: "gate-1" },
      { type: "workflow_completed", output: 9 },
    ]);
    for (const [at, { eventId }] of events.entries())
      expect(await eventsOf(instance, { cursor: eventId })).toEqual(events.slice(at + 1));
  });

  test("ends a pending next() when it is disposed of, and refuses bad options", async () => {
    const instance = await begin((step) => waitFor(step));
    const subscription = await instance.subscribe({ filter: ["workflow_completed"] });
    const pending = subscription.next();
    subscription[Symbol.dispose]();
    expect([await pending, await subscription.next()]).toEqual([{ done: true }, { done: true }]);
    for (const options of [null, { cursor: -1 }, { cursor: "1" }, { filter: ["step"] }, { filter: "x" }, { from: 1 }])
      await expect(instance.subscribe(options)).rejects.toThrow("Invalid Workflow subscription options");
    await instance.terminate();
  });
});

test.each([
  ["small", "swordfish"],
  ["large", "swordfish".repeat(10_000)],
])("a %s sensitive output reaches the workflow and nothing else", async (_, secret) => {
  const instance = await begin(
    async (step) => (await step.do("a", { sensitive: "output" }, async () => secret)) === secret,
  );
  expect(await outputOf(instance)).toBe(true);
  const { runId } = instance;
  const get = async (path) => {
    const headers = { authorization: "Bearer test-token" };
    const response = await exports.default.fetch(`https://app.test/_workflow/api/runs/${runId}${path}`, { headers });
    expect(response.status).toBe(200);
    return response.json();
  };
  const world = getWorld();
  const redacted = [
    await eventsOf(instance),
    (await world.steps.list({ runId })).data.map((step) => hydrateResourceIO(step)),
    (await world.events.list({ runId })).data.map((event) => hydrateResourceIO(event)),
    await get("/steps"),
    await get("/events"),
  ];
  for (const shown of redacted) expect(JSON.stringify(shown)).toContain("[REDACTED]");
  const history = await get("/history");
  expect(history.blobs).toEqual({});
  expect(JSON.stringify([redacted, history, await get("")])).not.toContain("swordfish");
});

async function nightly() {
  "use workflow";
  return "done";
}

describe("workflowSchedules", () => {
  test("starts one run of each style for a firing that is delivered twice", async () => {
    const binding = flow(async (_step, event) => event.schedule);
    const idle = echo();
    const scheduled = workflowSchedules({ "0 9 * * mon": [binding, nightly], "0 10 * * *": idle });
    const firing = { cron: "0 9 * * MON", scheduledTime: 1_800_000_000_000 };
    await Promise.all([scheduled(firing), scheduled(firing)]);
    await scheduled({ ...firing, scheduledTime: firing.scheduledTime + 7 * DAY });
    await scheduled(firing);
    const runsOf = async (workflowName) => (await getWorld().runs.list({ workflowName })).data;
    const finished = (name) =>
      until(async () => {
        const runs = await runsOf(name);
        return runs.length >= 2 && runs.every(({ status }) => status === "completed") && runs;
      });
    expect(await finished(nightly.workflowId)).toHaveLength(2);
    const schedules = await Promise.all((await finished(binding.name)).map(({ runId }) => getRun(runId).returnValue));
    expect(schedules).toHaveLength(2);
    expect(schedules).toContainEqual(firing);
    expect(await runsOf(idle.name)).toEqual([]);
  });

  test("refuses what it cannot start", () => {
    for (const workflow of [async () => {}, env.NATIVE, undefined])
      expect(() => workflowSchedules({ "0 9 * * *": workflow })).toThrow('The schedule "0 9 * * *" needs');
  });
});
