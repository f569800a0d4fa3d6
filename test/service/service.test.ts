import { env } from "cloudflare:workers";
import { describe, expect, test, vi } from "vitest";

const unique = () => crypto.randomUUID();
const until = <T>(probe: () => Promise<T>) => vi.waitFor(async () => probe(), { timeout: 20_000, interval: 20 });

const refusal = (call: Promise<unknown>): Promise<any> =>
  call.then(
    (value) => Promise.reject(new Error(`The call gave ${value}, and was not refused.`)),
    (error) => error,
  );

const reach = (instance, status: string) =>
  until(async () => {
    const state = await instance.status();
    expect(state.status).toBe(status);
    return state;
  });

async function eventsOf(instance, options?: object) {
  using subscription = await instance.subscribe(options);
  const events = [];
  for (let next = await subscription.next(); !next.done; next = await subscription.next()) events.push(next.value);
  return events;
}

describe.each([
  ["Cloudflare's binding with script_name", () => env.NATIVE],
  ["a service binding with props", () => env.BILLING],
  ["workflow(name)", () => env.WORKFLOWS.workflow("BILLING")],
])("the same code through %s", (_, binding) => {
  test("creates an instance, reads its id at once, finds it and sends it an event", async () => {
    const id = unique();
    const instance = await binding().create({ id, params: { n: 1 } });
    expect(instance.id).toBe(id);
    expect(JSON.parse(JSON.stringify({ instance }))).toMatchObject({ instance: { id } });
    await (await binding().get(id)).sendEvent({ type: "paid", payload: { cents: 5 } });
    expect((await reach(instance, "complete")).output).toMatchObject({ payload: { n: 1 }, paid: { cents: 5 } });
    expect((await binding().create()).id).toMatch(/^[\da-f-]{36}$/);
  });

  test("pauses, resumes, restarts, terminates and deletes", async () => {
    const instance = await binding().create({ params: {} });
    using waits = await instance.subscribe({ filter: ["wait_started"] });
    await waits.next();
    await instance.pause();
    await reach(instance, "paused");
    await instance.resume();
    await instance.sendEvent({ type: "paid", payload: 1 });
    const { drafted } = (await reach(instance, "complete")).output;
    await instance.restart({ from: { name: "payment", type: "waitForEvent" } });
    await instance.sendEvent({ type: "paid", payload: 2 });
    await until(async () => expect((await instance.status()).output).toMatchObject({ drafted, paid: 2 }));
    await instance.restart();
    await instance.terminate();
    await reach(instance, "terminated");
    await instance.delete();
    expect((await refusal(binding().get(instance.id))).message).toBe("instance.not_found");
  });

  test("creates and deletes batches", async () => {
    const [a, b] = [unique(), unique()];
    expect((await binding().createBatch([{ id: a }])).map(({ id }) => id)).toEqual([a]);
    const { created, errors } = await binding().createBatch({
      instances: [{ id: a }, { id: b, params: { quick: 1 } }],
    });
    expect([created.map(({ id }) => id), errors]).toMatchObject([[b], [{ index: 0, id: a, code: 10405 }]]);
    await reach(created[0], "complete");
    const { deleted, errors: missing } = await binding().deleteBatch([b, "nobody"]);
    expect([deleted, missing]).toMatchObject([[{ id: b }], [{ id: "nobody", code: 10400 }]]);
  });

  test("subscribes, from the start or from a cursor", async () => {
    const instance = await binding().create({ params: { quick: true } });
    const events = await eventsOf(instance, { filter: ["step_completed", "workflow_completed"] });
    expect(events.map(({ type }) => type)).toEqual(["step_completed", "workflow_completed"]);
    expect((await eventsOf(instance, { cursor: events[0].eventId })).at(-1)).toEqual(events[1]);
  });

  test("gets errors with their codes", async () => {
    const instance = await binding().create({ params: { quick: true } });
    await reach(instance, "complete");
    const calls = [binding().create({ id: instance.id }), binding().get("nobody"), instance.terminate()];
    const errors = await Promise.all(calls.map(refusal));
    for (const error of errors) expect(error).toBeInstanceOf(Error);
    expect(errors.map(({ message }) => /instance\.\w+/.exec(message)?.[0])).toEqual([
      "instance.already_exists",
      "instance.not_found",
      "instance.cannot_terminate",
    ]);
  });
});

describe("an instance", () => {
  test("can be one of a full batch", async () => {
    const { created } = await env.BILLING.createBatch({ count: 100, params: { quick: new Date(5) } });
    expect(new Set(created.map(({ id }) => id)).size).toBe(100);
    expect((await reach(created[99], "complete")).output).toEqual({ payload: { quick: new Date(5) } });
  });

  test("can be kept by a Durable Object", async () => {
    const name = unique();
    const id = await env.KEEPER.getByName(name).begin();
    await env.KEEPER.getByName(name).pay();
    expect((await reach(await env.BILLING.get(id), "complete")).output.paid).toBe("kept");
  });

  test("that began on Cloudflare's engine is still found, and keeps its id", async () => {
    const { id } = await env.NATIVE.create({ params: {} });
    expect((await refusal(env.MOVED.create({ id }))).message).toMatch(/^\(instance\.already_exists\)/);
    const instance = await env.MOVED.get(id);
    await instance.sendEvent({ type: "paid", payload: "old" });
    expect((await eventsOf(instance)).at(-1)).toMatchObject({ type: "workflow_completed", output: { paid: "old" } });
  });

  test("is a run to the rest of the service", async () => {
    const instance = await env.BILLING.create({ params: {} });
    await instance.trigger("paid", 3);
    expect(await env.WORKFLOWS.result(instance.runId)).toMatchObject({ paid: 3 });
  });

  test("takes Python's spellings, its None, and its dicts as Maps", async () => {
    const dict = (fields: object) => new Map(Object.entries(fields));
    const id = unique();
    const params = dict({ items: [dict({ sku: null })] });
    const [instance] = await env.BILLING.create_batch([dict({ id, params, locationHint: null })]);
    expect(instance.id).toBe(id);
    await instance.send_event(dict({ type: "paid", payload: dict({ cents: 5 }) }));
    const { output } = await reach(instance, "complete");
    expect([output.payload, output.paid]).toEqual([{ items: [{ sku: null }] }, { cents: 5 }]);
    const tooShort = dict({ successRetention: "soon" });
    expect((await refusal(env.BILLING.create({ id: null, retention: tooShort }))).message).toMatch(/^\(body\).*soon/);
  });

  test("keeps the Maps and nulls in a caller's own values", async () => {
    const params = { quick: new Map([["a", null]]), none: null };
    const { created } = await env.BILLING.createBatch({ instances: [{ params }] });
    expect((await reach(created[0], "complete")).output).toEqual({ payload: params });
  });
});

describe('a "use workflow" function', () => {
  const service = env.WORKFLOWS;

  test("is started by its name or id, once for each key", async () => {
    const args = [new Map([[1, 2n]]), null];
    const { runId } = await service.start("echo", args, { idempotencyKey: "once", retention: null });
    expect([...(await service.result(runId))]).toEqual(args);
    const { workflowName, ...report } = await service.status(runId);
    expect(report).toMatchObject({ runId, status: "completed", paused: false });
    expect((await service.start(workflowName, [], { idempotencyKey: "once" })).runId).toBe(runId);
    await service.delete(runId);
    expect(await refusal(service.status(runId))).toMatchObject({ name: "WorkflowRunNotFoundError", status: 404 });
  });

  test("is paused, resumed, woken, restarted and cancelled", async () => {
    const { runId } = await service.start("nap");
    await service.pause(runId);
    expect((await service.status(runId, { wait: "50ms" })).paused).toBe(true);
    await service.resume(runId);
    await until(async () => expect((await service.wakeUp(runId)).stoppedCount).toBe(1));
    expect((await service.status(runId, { wait: "20s" })).status).toBe("completed");
    await service.restart(runId);
    await service.cancel(runId, { cancelReason: "No need" });
    const error = await refusal(service.result(runId));
    expect(error).toMatchObject({ name: "WorkflowRunCancelledError", cancelReason: "No need" });
  });

  test("tells why it failed", async () => {
    const { runId } = await service.start("fail");
    const error = await refusal(service.result(runId));
    expect(error).toMatchObject({ name: "WorkflowRunFailedError", message: `Run ${runId} failed: No stock.` });
    expect((await service.status(runId)).error).toEqual({ name: "FatalError", message: "No stock." });
  });

  test("gets a payload through its hook's schema, once for each key", async () => {
    const token = unique();
    const { runId } = await service.start("sumOfTwo", [token]);
    expect((await until(() => service.resumeHook(token, 1, { idempotencyKey: "a" }))).runId).toBe(runId);
    await service.resumeHook(token, 1, { idempotencyKey: "a" });
    expect((await refusal(service.resumeHook(token, "2"))).message).toContain("Give a number.");
    await service.resumeHook(token, 10);
    expect(await service.result(runId)).toBe(11);
    expect((await refusal(service.resumeHook(token, 1))).name).toBe("HookNotFoundError");
  });
});

describe("a mistake", () => {
  test.each([
    [() => env.WORKFLOWS.create(), /names no workflow\. Give it "props"/],
    [() => env.UNBOUND.create(), /No workflow "BILING".*This Worker binds: BILLING/],
    [() => env.WORKFLOWS.workflow("WORKFLOW_INDEX").get("a"), /No workflow "WORKFLOW_INDEX"/],
    [() => env.WORKFLOWS.workflow().get("a"), /name must be a string/],
    [() => env.FUNCTION.create(), /Call start\("echo"/],
    [() => env.MISSPELT.create(), /props .* name no workflow/],
    [() => env.MISSPELT.start("echo"), /props .* name no workflow/],
    [() => env.BILLING.create({ id: "a b" }), /^\(instance\.invalid_id\)/],
    [() => env.BILLING.create({ params: () => {} }), /^\(body\)/],
    [() => env.BILLING.createBatch(), /^\(body\) createBatch needs/],
    [() => env.WORKFLOWS.start("ecko"), /No workflow "ecko".*This Worker has: .*echo/],
    [() => env.WORKFLOWS.start("BILLING"), /Call workflow\("BILLING"\)\.create/],
    [() => env.WORKFLOWS.start("echo", "text"), /as a list/],
    [
      () => env.WORKFLOWS.start("echo", [], { idempotency_key: "a" }),
      /no setting "idempotency_key"\. Use idempotencyKey/,
    ],
    [() => env.WORKFLOWS.status({ runId: "a" }), /There is no run/],
    [() => env.WORKFLOWS.status("a", { wait: "a bit" }), /a bit/],
  ])("%s says what is wrong", async (call, message) => {
    expect((await refusal(call())).message).toMatch(message);
  });

  test("a binding with props reaches no other run", async () => {
    const { runId } = await env.WORKFLOWS.start("nap");
    const methods = "workflow start status result resumeHook cancel pause resume restart wakeUp delete".split(" ");
    for (const method of methods) {
      expect((await refusal(env.BILLING[method](runId))).message).toMatch(/limited to the instances of BILLING/);
    }
  });
});

describe("limits", () => {
  test("hold for functions, with the caller's priority", async () => {
    const { WORKFLOWS } = env;
    const team = unique();
    const runs = [];
    for (const priority of [0, 0, 5]) runs.push((await WORKFLOWS.start("inTurn", [team], { priority })).runId);
    const statuses = () => Promise.all(runs.map(async (runId) => (await WORKFLOWS.status(runId)).status));
    await until(async () => expect(await statuses()).toEqual(["running", "pending", "pending"]));
    await WORKFLOWS.cancel(runs[0]);
    await until(async () => expect(await statuses()).toEqual(["cancelled", "pending", "running"]));
  });

  test("hold for classes, and a key that throws reaches the caller", async () => {
    const params = { team: unique() };
    const [limited, only] = [env.WORKFLOWS.workflow("ONE_AT_A_TIME"), env.WORKFLOWS.workflow("ONLY")];
    const [first, second] = [await limited.create({ params }), await limited.create({ params })];
    await reach(first, "waiting");
    await reach(second, "queued");
    await first.terminate();
    await reach(second, "waiting");
    const { id } = await only.create({ params });
    expect((await only.create({ id: unique(), params })).id).toBe(id);
    expect((await refusal(limited.create())).message).toMatch(/key/);
  });
});
