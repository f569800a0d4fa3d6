// What the API adds for those who look at runs: schedules, waits, previews, children, search and reruns.
import { workflowSchedules } from "perdure/worker";
import { describe, expect, test } from "vitest";
import { start } from "workflow/api";
import { begin, call, ended, get, NO_RUN, post, refused } from "./client.ts";
import { authorization, billing, echo, sleeper } from "./workflows.ts";

const tag = (kind: string, fields: object) => ({ $perdure: kind, ...fields });

test("a workflow lists the schedules that start it", async () => {
  for (const _ of [1, 2]) workflowSchedules({ "0 9 * * MON": [sleeper, billing], "*/5 * * * *": sleeper });
  const schedules = Object.fromEntries((await get("/workflows")).data.map((each) => [each.name, each.schedules]));
  expect(schedules).toMatchObject({
    sleeper: ["0 9 * * MON", "*/5 * * * *"],
    BILLING: ["0 9 * * MON"],
    draws: undefined,
  });
});

test("a parked run says what it waits for", async () => {
  const until = expect.stringMatching(/^20/);
  const waitsOf = (runId: string) => expect.poll(async () => (await get(`/runs/${runId}`)).waitingFor);
  await waitsOf(await begin("sleeper")).toEqual([0, 1].map(() => ({ kind: "sleep", until })));
  await waitsOf(await begin("parked", "what-for")).toEqual([{ kind: "hook", name: "what-for" }]);
  await waitsOf(await begin("BILLING", { payments: 1 })).toEqual([{ kind: "event", name: "paid", until }]);
  expect((await ended(await begin("echo"))).waitingFor).toBeUndefined();
});

describe("events with previews", () => {
  const dataOf = async (runId: string, type: string) => {
    await ended(runId);
    const { data } = await get(`/runs/${runId}/events?resolveData=none&previews=true`);
    return data.filter(({ eventType }) => eventType === type).map(({ eventData }) => eventData);
  };

  test("have the start of each step's arguments, with no credentials", async () => {
    const values = [{ id: 7, at: new Date(0) }, "é".repeat(500), "x".repeat(50_000), new Headers({ cookie: "secret" })];
    const { runId } = await start({ workflowId: (await get("/search?q=passing")).workflows[0].id }, [values]);
    expect((await dataOf(runId, "step_created")).map(({ preview }) => preview)).toEqual([
      "{ id: 7, at: 1970-01-01T00:00:00.000Z }",
      `"${"é".repeat(79)}…`,
      "…",
      "Headers",
    ]);
  });

  test("name a child, and say how it ended", async () => {
    const runId = await begin("guardian");
    const [{ childRunId }] = await dataOf(runId, "step_completed");
    expect((await get(`/runs/${childRunId}`)).attributes.$parentRunId).toBe(runId);
    expect(await dataOf(runId, "step_created")).toMatchObject([{ workflowName: expect.stringMatching(/failing$/) }]);
    expect(await dataOf(runId, "wait_completed")).toEqual([{ childRunId, childStatus: "failed" }]);
  });
});

describe("a search", () => {
  const found = (word: string) => expect.poll(() => get(`/search?q=${encodeURIComponent(word)}`));

  test("finds a run by its id, a prefix, a part, a key, an instance id or a token", async () => {
    const { runId } = (await post("/runs", { workflow: "draws", args: [1], idempotencyKey: "order 9" })).body;
    await ended(runId);
    const [{ stepId }] = (await get(`/runs/${runId}/steps`)).data;
    for (const word of [runId, ` ${runId.slice(0, 14)} `, runId.slice(5, 14).toLowerCase(), stepId, "order 9"]) {
      await found(word).toMatchObject({ runs: [{ runId }] });
    }
    await post("/runs", { workflow: "BILLING", args: [{}], instanceId: "invoice-9" });
    await found("invoice-9").toMatchObject({ runs: [{ instanceId: "invoice-9" }] });
    const holder = await begin("parked", "sought");
    await found("sought").toMatchObject({ runs: [{ runId: holder }] });
  });

  test("finds workflows by part of a name, and attributes by the start of a value", async () => {
    for (const attributes of [{ client: "Zenith" }, { client: "Zenith", team: "zenith-eu" }, { client: "100%" }]) {
      await post("/runs", { workflow: "echo", attributes });
    }
    const attributes = [
      { key: "client", value: "Zenith" },
      { key: "team", value: "zenith-eu" },
    ];
    await found("zen").toEqual({ runs: [], workflows: [], attributes });
    await found("LEEP").toMatchObject({ workflows: [{ name: "sleeper" }] });
    for (const word of ["%", "_", "' OR 1=1 --"])
      await found(word).toEqual({ runs: [], workflows: [], attributes: [] });
  });

  test.each(["", "q=", "q=%20", `q=${"x".repeat(1025)}`])("needs a word: %.10s", async (query) => {
    expect(await call("GET", `/search?${query}`)).toEqual(refused(400, "malformed", "q"));
  });
});

describe("a rerun", () => {
  async function rerun(value: unknown, edit: (shown: any) => unknown, workflow: any = echo) {
    const { runId } = await start(workflow, [value]);
    const [shown] = (await ended(runId)).input;
    const reply = await post(`/runs/${runId}/rerun`, { args: [edit(shown)] });
    return reply.status === 201 ? (await ended(reply.body.runId)).output : reply;
  }

  test("has the first run's input and attributes, in either style", async () => {
    for (const workflow of ["echo", "BILLING"]) {
      const { runId } = (await post("/runs", { workflow, args: [{ n: 1 }], attributes: { a: "b" } })).body;
      const again = (await post(`/runs/${runId}/rerun`)).body.runId;
      expect(again).not.toBe(runId);
      expect(await ended(again)).toMatchObject({ input: [{ n: 1 }], attributes: { a: "b" }, status: "completed" });
    }
    expect(await post(`/runs/${NO_RUN}/rerun`)).toEqual(refused(404, "run_not_found"));
  });

  test("keeps what JSON cannot hold, around an edit", async () => {
    const rich = { at: new Date(0), big: 1n, bytes: new Uint8Array([1]), none: undefined, re: /a/g, nan: Number.NaN };
    let expected;
    const output = await rerun({ ...rich, n: 1 }, (shown) => {
      expected = { ...shown, n: 2 };
      return expected;
    });
    expect(output).toEqual(expected);
    const headers = new Headers({ authorization: "Bearer real" });
    expect(await rerun({ headers, n: 1 }, (shown) => ({ ...shown, n: 2 }), authorization)).toBe("Bearer real 2");
  });

  test("changes one of two places that shared an object", async () => {
    const address = { city: "Oslo" };
    const output = await rerun({ to: address, from: address }, (shown) => ({ ...shown, to: { city: "Rome" } }));
    expect(output).toEqual({ to: { city: "Rome" }, from: address });
  });

  test("takes edits of the kinds that are shown whole", async () => {
    const edited = tag("Map", {
      entries: [
        [tag("BigInt", { value: "9007199254740993" }), tag("Date", { value: "2030-01-02T03:04:05.000Z" })],
        [tag("URL", { value: "https://a.test/" }), tag("Set", { values: [tag("undefined", {})] })],
      ],
    });
    expect(await rerun(new Map(), () => edited)).toEqual(edited);
  });

  test("refuses what it could only get wrong", async () => {
    const loop: any = { n: 1 };
    loop.self = loop;
    const twins = ["a", "b"].map((cookie) => new Headers({ cookie }));
    const cases: [unknown, (shown: any) => unknown, RegExp][] = [
      [{ h: twins[0] }, ({ h }) => ({ h: { ...h, entries: [...h.entries, ["a", "b"]] } }), /Headers at args\[0\]\.h/],
      [twins, (shown) => shown.slice(1), /Headers at args\[0\]\[0\]/],
      [new Date(0), (shown) => ({ ...shown, value: "2026-02-30" }), /no such time/],
      [1n, (shown) => ({ ...shown, value: "" }), /digits/],
      [loop, (shown) => ({ ...shown, n: 2 }), /refers to itself/],
    ];
    for (const [value, edit, message] of cases) {
      expect(await rerun(value, edit)).toEqual(refused(400, "malformed", message));
    }
    expect(await rerun(new AbortController().signal, (shown) => shown)).toEqual(refused(409, "conflict", /signal/));
  });
});

describe("failures", () => {
  test("are listed, counted and acted on by error and by step", async () => {
    const attributes = { case: "by-error" };
    const { runId } = (await post("/runs", { workflow: "failing", attributes })).body;
    const other = (await post("/runs", { workflow: "passing", args: [null], attributes })).body.runId;
    const listed = async (query: string) => (await get(`/runs?attribute=case:by-error&${query}`)).data;
    await expect.poll(() => listed("status=failed")).toHaveLength(2);
    const [{ failure }] = await listed("error=FatalError");
    expect(await listed(`failedStep=${encodeURIComponent(failure.stepName)}`)).toMatchObject([{ runId }]);
    expect([await listed("failedStep=explode"), await listed("failedStep=plode")]).toMatchObject([[{ runId }], []]);
    expect(await listed("error=TypeError")).toMatchObject([{ runId: other }]);
    expect((await get("/stats?attribute=case:by-error&error=TypeError")).counts.failed).toBe(1);
    const filter = { attribute: "case:by-error", error: "FatalError", failedStep: "explode" };
    const job = await post("/runs/bulk", { action: "delete", filter });
    expect((await ended(job.body.runId)).output).toEqual({ done: 1, failed: 0 });
    await expect.poll(() => listed("")).toMatchObject([{ runId: other }]);
  });

  test("are retried one at a time, and other runs are not", async () => {
    const runId = await begin("failing");
    await ended(runId);
    expect((await post(`/runs/${runId}/retry`)).status).toBe(200);
    await ended(runId);
    const types = (await get(`/runs/${runId}/events`)).data.map(({ eventType }) => eventType);
    expect(types.slice(types.indexOf("run_restarted"))).toContain("step_failed");
    expect(await post(`/runs/${await begin("sleeper")}/retry`)).toEqual(refused(409, "conflict", "not failed"));
  });
});
