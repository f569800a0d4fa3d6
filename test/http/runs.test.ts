import { describe, expect, test } from "vitest";
import { hookAt, parked, unique, until } from "../support/runs.ts";
import { begin, call, ended, get, NO_RUN, post, refused } from "./client.ts";
import { billing, echo, twin } from "./workflows.ts";

const ISO = /^\d{4}-\d\d-\d\dT[\d:.]+Z$/;

describe("starting", () => {
  test("takes a function name or a full id, and gives plain JSON back as it is", async () => {
    for (const workflow of ["echo", (echo as any).workflowId]) {
      expect(await ended(await begin(workflow, ["a", { b: null }]))).toMatchObject({
        status: "completed",
        input: [["a", { b: null }]],
        output: ["a", { b: null }],
        createdAt: expect.stringMatching(ISO),
        completedAt: expect.stringMatching(ISO),
      });
    }
  });

  test("an ambiguous name lists the ids, and each of them works", async () => {
    const both = /namesake\/\/twin.*workflows\/\/twin|workflows\/\/twin.*namesake\/\/twin/;
    expect(await post("/runs", { workflow: "twin" })).toEqual(refused(400, "ambiguous_workflow", both));
    expect((await ended(await begin((twin as any).workflowId))).output).toBe("this twin");
  });

  test.each(["Echo", "constructor", "__proto__"])("%s is no workflow", async (workflow) => {
    expect(await post("/runs", { workflow })).toEqual(refused(404, "workflow_not_found", /has: .*echo/));
  });

  test.each([
    [{}, /workflow: .*expected string/],
    [{ workflow: "echo", arg: [1] }, /unknown field "arg"/],
    [{ workflow: "echo", args: "one" }, /args: .*expected array/],
    [{ workflow: "echo", attributes: { n: 1 } }, /attributes\.n/],
    [{ workflow: "echo", attributes: { $parentRunId: "x" } }, /reserved/],
    [{ workflow: "echo", startAt: "soon" }, /"soon" is not a duration/],
    [{ workflow: "echo", retention: true }, /retention/],
    [{ workflow: "echo", idempotencyKey: "" }, /idempotencyKey/],
    [{ workflow: "BILLING", idempotencyKey: "k".repeat(1025) }, /1024/],
    [{ workflow: "echo", instanceId: "a" }, /idempotencyKey/],
    [{ workflow: "BILLING", args: [1, 2] }, /one item/],
    [[], /expected object/],
  ])("refuses %j", async (body, message) => {
    expect(await post("/runs", body)).toEqual(refused(400, "malformed", message));
  });

  test("a field that is null is not given", async () => {
    const { body } = await post("/runs", { workflow: "echo", args: null, attributes: null, startAt: null });
    expect(await ended(body.runId)).toMatchObject({ status: "completed", input: [] });
  });

  test.each(["echo", "BILLING"])("one key is one run of %s, in the body or in the header", async (workflow) => {
    const key = `order #${unique()}`;
    const request = { workflow, args: [{}] };
    const replies = await Promise.all([
      post("/runs", { ...request, idempotencyKey: key }),
      post("/runs", { ...request, idempotencyKey: key }),
      post("/runs", request, { "idempotency-key": key }),
      post("/runs", { ...request, idempotencyKey: `${key} again` }),
    ]);
    expect(replies.map(({ status }) => status)).toEqual([201, 201, 201, 201]);
    expect(replies.map(({ body }) => body.runId === replies[0].body.runId)).toEqual([true, true, true, false]);
  });

  test("a binding's run is an instance that the binding can find", async () => {
    const request = { workflow: "BILLING", args: [{ plan: "pro" }], instanceId: unique() };
    const { body } = await post("/runs", request);
    expect((await ended(body.runId)).output.params).toEqual({ plan: "pro" });
    expect((await (await billing.get(request.instanceId)).status()).status).toBe("complete");
    expect(await post("/runs", request)).toEqual(refused(409, "conflict"));
  });

  test("a delayed run is pending until it is woken", async () => {
    const { runId } = (await post("/runs", { workflow: "echo", startAt: "2099-01-01T00:00:00Z" })).body;
    expect(await get(`/runs/${runId}?wait=50ms`)).toMatchObject({
      status: "pending",
      startAt: expect.stringMatching(/^2099/),
    });
    await post(`/runs/${runId}/wake`);
    expect((await ended(runId)).status).toBe("completed");
  });
});

describe("listing", () => {
  test("filters combine, and pages come newest first", async () => {
    const batch = `a:${unique()}`;
    const runIds: string[] = [];
    for (const [workflow, size] of [
      ["echo", "s"],
      ["failing", "s"],
      ["sleeper", "l"],
    ]) {
      runIds.push((await post("/runs", { workflow, attributes: { batch, "x:size": size } })).body.runId);
    }
    const page = (query: string) => get(`/runs?attribute=batch:${batch}&${query}`);
    const found = async (query: string) => (await page(query)).data.map(({ runId }) => runIds.indexOf(runId));
    await until(async () => (await found("status=completed,failed,running")).length === 3);
    await until(async () => (await found("status=completed,failed")).length === 2);

    expect(await found("status=&workflow=&limit=&cursor=")).toEqual([2, 1, 0]);
    expect(await found("order=asc")).toEqual([0, 1, 2]);
    expect(await found("status=Completed,%20running")).toEqual([2, 0]);
    expect(await found("status=failed&status=running")).toEqual([2, 1]);
    expect(await found("workflow=failing")).toEqual([1]);
    expect(await found("workflow=workflow//./gone//old")).toEqual([]);
    expect(await found("attribute=x%5C:size:s")).toEqual([1, 0]);
    expect(await found("stalled=true")).toEqual([]);
    expect(await found("stalled=false&createdAfter=2020-01-01T00:00:00+02:00")).toEqual([2, 1, 0]);
    expect(await found("createdBefore=2020-01-01")).toEqual([]);
    const { cursor, hasMore } = await page("limit=2");
    expect([hasMore, await found(`limit=2&cursor=${cursor}`)]).toEqual([true, [0]]);
  });

  test.each([
    "status=done",
    "limit=0",
    "limit=1.5",
    "cursor=%27%3B--",
    "attribute=plan",
    "stalled=maybe",
    "order=up",
    "createdAfter=1",
  ])("refuses %s, and names the parameter", async (query) => {
    expect(await call("GET", `/runs?${query}`)).toEqual(refused(400, "malformed", query.split("=")[0]));
  });

  test("lists the workflows of both styles", async () => {
    expect((await get("/workflows")).data).toEqual(
      expect.arrayContaining([
        expect.objectContaining({ id: "BILLING", name: "BILLING", style: "classes" }),
        { id: (echo as any).workflowId, name: "echo", style: "directives" },
      ]),
    );
  });
});

describe("reading", () => {
  test("an error has its cause and fields everywhere, and its stack only when asked", async () => {
    const runId = await begin("failing");
    expect((await ended(runId)).error).toMatchObject({
      name: "FatalError",
      message: "declined",
      invoice: 42,
      cause: { name: "RangeError", message: "too much" },
    });
    for (const path of [`/runs/${runId}`, `/runs/${runId}/steps`, `/runs/${runId}/events`]) {
      expect(JSON.stringify(await get(path))).not.toMatch(/stack|\n {4}at /);
      expect(JSON.stringify(await get(`${path}?stacks=true`))).toMatch(/"stack":".*at explode/);
      expect(JSON.stringify(await get(`${path}?resolveData=none`))).not.toContain("declined");
    }
  });

  test("steps and events page in both orders, and can be read alone", async () => {
    const runId = await begin("draws", 3);
    const { output } = await ended(runId);
    const first = await get(`/runs/${runId}/steps?limit=2`);
    const second = await get(`/runs/${runId}/steps?cursor=${first.cursor}`);
    expect([...first.data, ...second.data].map((step) => step.output)).toEqual(output);
    expect([first.hasMore, second.hasMore]).toEqual([true, false]);
    const [step] = second.data;
    expect(await get(`/runs/${runId}/steps/${step.stepId}`)).toEqual(step);

    const { data } = await get(`/runs/${runId}/events?correlationId=${step.stepId}&order=desc`);
    expect(data.map((event) => event.eventType)).toEqual(["step_completed", "step_started", "step_created"]);
    expect((await get(`/runs/${runId}/events/${data[0].eventId}`)).eventData.result).toBe(output[2]);
  });

  test("a page of large values ends early, and its cursor loses nothing", async () => {
    const lengths = [5_000_000, 5_000_001, 3];
    const runId = await begin("bulky", lengths);
    await ended(runId);
    const first = await get(`/runs/${runId}/steps`);
    const second = await get(`/runs/${runId}/steps?cursor=${first.cursor}`);
    const pages = [first, second].map(({ data, hasMore }) => [data.map(({ output }) => output.length), hasMore]);
    expect(pages).toEqual([
      [lengths.slice(0, 2), true],
      [[3], false],
    ]);
  });

  test("a long poll gives the next event, or nothing and the same cursor", async () => {
    const token = unique();
    const runId = await begin("anyPayload", token);
    await hookAt(token);
    const { cursor } = await get(`/runs/${runId}/events`);
    const after = `/runs/${runId}/events?cursor=${cursor}`;
    expect(await get(`${after}&wait=30ms`)).toEqual({ data: [], cursor, hasMore: false, ended: false });
    const polled = get(`${after}&wait=20s`);
    await post(`/hooks/${token}`, 7);
    expect((await polled).data[0]).toMatchObject({ eventType: "hook_received", eventData: { payload: 7 } });
    await ended(runId);
    expect((await get(`${after}&wait=20s`)).ended).toBe(true);
  });

  test("the history is the raw log", async () => {
    const runId = await begin("draws", 1);
    await ended(runId);
    const { entries } = await get(`/runs/${runId}/history`);
    expect([entries[0].type, entries.at(-1).type]).toEqual(["created", "ended"]);
  });

  test.each([NO_RUN, "nonsense"])("every route of the unknown run %s is a 404", async (runId) => {
    const reads = ["", "/steps", "/steps/a", "/events", "/events/a", "/hooks", "/streams", "/streams/a", "/history"];
    const replies = await Promise.all([
      ...reads.map((path) => call("GET", `/runs/${runId}${path}`)),
      ...["cancel", "pause", "resume", "restart", "wake"].map((verb) => post(`/runs/${runId}/${verb}`)),
      post(`/runs/${runId}/events`, { type: "paid" }),
      call("DELETE", `/runs/${runId}`),
    ]);
    for (const reply of replies) expect(reply).toEqual(refused(404, "run_not_found"));
  });
});

describe("control", () => {
  test("pause, resume, cancel and delete, with a conflict where the state forbids one", async () => {
    const path = `/runs/${await begin("sleeper")}`;
    expect(await post(`${path}/resume`)).toEqual(refused(409, "conflict", /not paused/));
    expect((await post(`${path}/pause`)).body.paused).toBe(true);
    expect((await post(`${path}/resume`)).body.paused).toBe(false);
    expect(await post(`${path}/cancel`, { reason: "typo" })).toEqual(refused(400, "malformed", /"reason"/));
    expect((await post(`${path}/cancel`, { cancelReason: "why not" })).body).toMatchObject({
      status: "cancelled",
      cancelReason: "why not",
    });
    expect(await post(`${path}/pause`)).toEqual(refused(409, "conflict"));
    expect((await call("DELETE", path)).status).toBe(200);
    expect(await call("GET", path)).toEqual(refused(404, "run_not_found"));
  });

  test("a graceful cancel lets the workflow finish", async () => {
    const runId = await begin("tidy");
    await post(`/runs/${runId}/cancel`, { graceful: true, cancelReason: "closing" });
    expect((await ended(runId)).output).toBe("tidied after closing");
  });

  test("wake ends the chosen sleeps, or all", async () => {
    const runId = await begin("sleeper");
    await parked(runId);
    const { correlationId } = (await get(`/runs/${runId}/events`)).data.at(-1);
    expect((await post(`/runs/${runId}/wake`, { correlationIds: [correlationId] })).body.stoppedCount).toBe(1);
    expect((await post(`/runs/${runId}/wake`)).body.stoppedCount).toBe(1);
    expect((await ended(runId)).output).toBe("awake");
  });

  test("a restart keeps the results before its step", async () => {
    const runId = await begin("draws", 2);
    const before = (await ended(runId)).output;
    const kept = async () => (await ended(runId)).output.map((drawn, at) => drawn === before[at]);
    await post(`/runs/${runId}/restart`, { from: (await get(`/runs/${runId}/steps`)).data[1].stepId });
    expect(await kept()).toEqual([true, false]);
    expect(await post(`/runs/${runId}/restart`, { from: { name: "none" } })).toEqual(refused(404, "not_found"));
    await post(`/runs/${runId}/restart`);
    expect(await kept()).toEqual([false, false]);
  });

  test("an event is taken once per key, and only by a class", async () => {
    const runId = await begin("BILLING", { payments: 2 });
    const pay = (payload: unknown, key: string) =>
      post(`/runs/${runId}/events`, { type: "paid", payload }, { "idempotency-key": key });
    for (const [payload, key] of [
      [1, "a"],
      [1, "a"],
      [null, "b"],
    ] as const)
      await pay(payload, key);
    expect((await ended(runId)).output.paid).toEqual([1, null]);
    expect([(await pay(null, "b")).status, (await pay(3, "c")).status]).toEqual([200, 409]);
    expect(await post(`/runs/${await begin("sleeper")}/events`, { type: "a" })).toEqual(
      refused(409, "conflict", /hook/),
    );
  });
});
