import { WorkflowEntrypoint } from "cloudflare:workers";
import { NonRetryableError } from "cloudflare:workflows";
import { bindWorkflow } from "perdure/worker";
import { afterEach, describe, expect, test, vi } from "vitest";
import { FatalError, sleep } from "workflow";
import { start } from "workflow/api";
import { BULK_WORKFLOW } from "../../src/client/own-workflows.ts";
import { platform } from "../../src/scope/platform.ts";
import { registerVersions } from "../../src/scope/versions.ts";
import { seededRunId } from "../index/seed.ts";
import { crash, describeRun, fireAlarm, interceptCalls, query, unique, until } from "../support/runs.ts";
import { begin, call, ended, get, post, refused } from "./client.ts";

/** What the steps have done and whether they fail, by tag. */
const ledger = (): { calls: Record<string, string[]>; broken: Set<string> } =>
  (globalThis[Symbol.for("bulk test")] ??= { calls: {}, broken: new Set() });

async function work(tag: string, name: string) {
  "use step";
  const { calls, broken } = ledger();
  calls[tag] = [...(calls[tag] ?? []), name];
  if (name.startsWith("charge") && broken.has(tag)) throw new FatalError(`Card ${crypto.randomUUID()} was declined`);
}

export async function subject(tag: string, way: string) {
  "use workflow";
  await work(tag, "reserve");
  if (way === "sleeps") await sleep("1d");
  if (way === "pays") await work(tag, "charge");
  if (way === "pays twice at once") await Promise.all([work(tag, "charge 1"), work(tag, "charge 2")]);
  if (way === "has a child") await (await start(subject, [tag, "pays"], { attributes: { tag } })).returnValue;
  if (way === "throws") {
    await work(tag, "charge").catch(() => {});
    await work(tag, "ship");
    throw new Error("a fault of its own");
  }
}

class Saga extends WorkflowEntrypoint {
  async run(_, step) {
    await step.do("reserve", async () => 1, { rollback: async () => {} });
    await step.do("charge", async () => Promise.reject(new NonRetryableError("declined")));
  }
}
bindWorkflow("SAGA", Saga);

class Patient extends WorkflowEntrypoint {
  async run(_, step) {
    await step.do("ask", async () => 1);
    return (await step.waitForEvent("answer", { type: "answer", timeout: "2 seconds" })).payload;
  }
}
bindWorkflow("PATIENT", Patient);

const settled = (tag: string, counts: object) =>
  vi.waitFor(async () => expect((await get(`/stats?attribute=tag:${tag}`)).counts).toMatchObject(counts), 20_000);

async function launch(tag: string, way: string, attributes = {}, workflow = "subject"): Promise<string> {
  const args = workflow === "subject" ? [tag, way] : [];
  return (await post("/runs", { workflow, args, attributes: { tag, ...attributes } })).body.runId;
}

async function order(action: string, tag: string, filter = {}, more = {}): Promise<string> {
  const { status, body } = await post("/runs/bulk", {
    action,
    filter: { attribute: `tag:${tag}`, ...filter },
    ...more,
  });
  expect(status).toBe(202);
  return body.runId;
}

const finished = (job: string) => get(`/runs/bulk/${job}?wait=25s`);
const statusOf = async (runId: string) => (await describeRun(runId)).status;

afterEach(() => {
  vi.restoreAllMocks();
  registerVersions({ newest: undefined, carried: [], pieces: {} });
});

describe.concurrent("actions", () => {
  test("cancel counts first, and then takes the unfinished runs that match and no others", async () => {
    const tag = unique();
    const runs = [
      await launch(tag, "sleeps", { plan: "free" }),
      await launch(tag, "sleeps", { plan: "paid" }),
      await launch(tag, "ends", { plan: "free" }),
    ];
    await settled(tag, { running: 2, completed: 1 });
    const filter = { workflow: "subject", attribute: [`tag:${tag}`, "plan:free"] };
    expect(await post("/runs/bulk", { action: "cancel", filter, dryRun: true })).toEqual({
      status: 200,
      body: { count: 1 },
    });
    const job = await order("cancel", tag, filter);
    const later = await launch(tag, "sleeps", { plan: "free" });
    const progress = { total: 1, done: 1, failed: 0, skipped: 0, failures: [] };
    expect(await finished(job)).toEqual({ runId: job, status: "completed", action: "cancel", filter, ...progress });
    expect((await ended(job)).output).toEqual({ done: 1, failed: 0 });
    expect(await Promise.all([...runs, later].map(statusOf))).toEqual(["cancelled", "running", "completed", "running"]);
    await until(async () => JSON.stringify(await get(`/runs?workflow=${BULK_WORKFLOW}`)).includes(job));
    for (const path of ["/runs", "/stats", "/workflows"])
      expect(JSON.stringify(await get(path))).not.toContain(BULK_WORKFLOW);
  });

  test.each([
    ["pays", "completed", ["reserve", "charge", "charge"]],
    ["pays twice at once", "completed", ["reserve", "charge 1", "charge 2", "charge 1", "charge 2"]],
    ["throws", "failed", ["reserve", "charge", "ship"]],
  ])("retry of a run that %s repeats only what failed it", async (way, status, calls) => {
    const tag = unique();
    ledger().broken.add(tag);
    const runId = await launch(tag, way);
    await ended(runId);
    ledger().broken.delete(tag);
    expect(await finished(await order("retry", tag))).toMatchObject({ done: 1, failed: 0 });
    expect([(await ended(runId)).status, ledger().calls[tag]]).toEqual([status, calls]);
  });

  test("retry of a parent and its child starts no second child", async () => {
    const tag = unique();
    ledger().broken.add(tag);
    const parent = await launch(tag, "has a child");
    await ended(parent);
    ledger().broken.delete(tag);
    expect(await finished(await order("retry", tag))).toMatchObject({ done: 2 });
    expect([(await ended(parent)).status, ledger().calls[tag]]).toEqual([
      "completed",
      ["reserve", "reserve", "charge", "charge"],
    ]);
  });

  test("retry of a wait that timed out waits again", async () => {
    const tag = unique();
    const runId = await launch(tag, "", {}, "PATIENT");
    expect((await ended(runId)).status).toBe("failed");
    await order("retry", tag);
    await until(async () => (await statusOf(runId)) === "running");
    await post(`/runs/${runId}/events`, { type: "answer", payload: "yes" });
    expect((await ended(runId)).output).toBe("yes");
  });

  test("retry refuses a run whose steps were rolled back, and says why", async () => {
    const tag = unique();
    const runId = await launch(tag, "", {}, "SAGA");
    await ended(runId);
    expect(await finished(await order("retry", tag))).toMatchObject({
      done: 0,
      failed: 1,
      failures: [{ runId, reason: expect.stringContaining("rolled back") }],
    });
  });

  test("delete removes runs, and takes those that began a moment before", async () => {
    const tag = unique();
    const runs = [await launch(tag, "sleeps"), await launch(tag, "ends")];
    expect(await finished(await order("delete", tag))).toMatchObject({ total: 2, done: 2 });
    for (const runId of runs) expect((await call("GET", `/runs/${runId}`)).status).toBe(404);
    await settled(tag, { running: 0, completed: 0 });
  });

  test("one idempotency key is one job", async () => {
    const send = (key: string) =>
      post("/runs/bulk", { action: "cancel", filter: { attribute: `tag:${key}` } }, { "idempotency-key": key });
    const key = unique();
    expect(await send(key)).toEqual(await send(key));
  });

  test("stats group errors that differ only in an id", async () => {
    const tag = unique();
    ledger().broken.add(tag);
    const runs = [await launch(tag, "throws"), await launch(tag, "pays"), await launch(tag, "pays")];
    await settled(tag, { failed: 3 });
    const { errors, errorSample, workflows, series } = await get(`/stats?attribute=tag:${tag}&status=failed`);
    const workflowName = (subject as any).workflowId;
    expect(errors).toMatchObject([
      { name: "FatalError", message: expect.stringContaining("declined"), workflowName, count: 2, runId: runs[2] },
      { name: "Error", message: "a fault of its own", count: 1, runId: runs[0] },
    ]);
    expect([errorSample, workflows]).toMatchObject([undefined, [{ workflowName, counts: { failed: 3 } }]]);
    expect(series.reduce((sum, { counts }) => sum + counts.failed, 0)).toBe(3);
  });
});

test.each([
  [{ action: "cancel" }, /filter/],
  [{ action: "cancel", filter: {} }, /may not be empty/],
  [{ action: "delete", filter: { stalled: false } }, /nearly every run/],
  [{ action: "cancel", filter: { workflow: "echo", stauts: "running" } }, /unknown field "stauts"/],
  [{ action: "cancel", filter: { workflow: "echo", limit: 5 } }, /unknown field "limit"/],
  [{ action: "cancel", filter: { status: "running", workflow: " " } }, /workflow is empty/],
  [{ action: "cancel", filter: { status: "running", workflow: null } }, /filter.workflow/],
  [{ action: "cancel", filter: { status: "running", attribute: [] } }, /attribute is empty/],
  [{ action: "cancel", filter: { attribute: { plan: "free" } } }, /filter.attribute/],
  [{ action: "cancel", filter: { attribute: Array(17).fill("a:b") } }, /at most 16/],
  [{ action: "cancel", filter: { status: "runing" } }, /"runing" is not one of/],
  [{ action: "cancel", filter: { createdBefore: "yesterday" } }, /createdBefore/],
  [{ action: "cancel", filter: { status: "running" }, dry_run: true }, /unknown field "dry_run"/],
  [{ action: "cancel", filter: { status: "running" }, upgrade: true }, /goes with retry/],
  [{ action: "kill", filter: { status: "running" } }, /expected cancel or restart/],
])("refuses %j", async (body, message) => {
  expect(await post("/runs/bulk", body)).toEqual(refused(400, "malformed", message));
});

test("refuses a workflow that nobody knows, and progress of a run that is no job", async () => {
  expect(await post("/runs/bulk", { action: "delete", filter: { workflow: "ecko" } })).toEqual(
    refused(404, "workflow_not_found"),
  );
  expect(await call("GET", `/runs/bulk/${await begin("echo")}`)).toEqual(refused(404, "not_found", /not a bulk job/));
});

test("upgrade moves runs, and a retry moves only if it is asked to", async () => {
  const [tag, old, newest] = [unique(), "a".repeat(16), "b".repeat(16)];
  registerVersions({ newest: old, carried: [], pieces: {} });
  ledger().broken.add(tag);
  const [sleeper, failed] = [await launch(tag, "sleeps"), await launch(tag, "pays")];
  await settled(tag, { running: 1, failed: 1 });
  const job = await order("upgrade", tag, { version: old });
  registerVersions({ newest, carried: [], pieces: {} });
  await crash(job);
  await fireAlarm(job);
  expect(await finished(job)).toMatchObject({ total: 1, done: 1 });
  expect([(await describeRun(sleeper)).version, (await describeRun(failed)).version]).toEqual([newest, old]);
  ledger().broken.delete(tag);
  await finished(await order("retry", tag, {}, { upgrade: true }));
  expect(await ended(failed)).toMatchObject({ status: "completed", version: newest });
});

test("a run that has left the filter since it was listed is left alone", async () => {
  const tag = unique();
  const runId = await launch(tag, "sleeps");
  interceptCalls(async (send, { method }) => {
    if (method === "bulk") await post(`/runs/${runId}/cancel`);
    return send();
  });
  const job = await order("delete", tag, { status: "running" });
  expect(await finished(job)).toMatchObject({ total: 1, done: 0, skipped: 1 });
  expect(await statusOf(runId)).toBe("cancelled");
});

test("a job that crashes after acting restarts no run twice, even one that has been restarted again", async () => {
  const [tag, plain, again] = [unique(), unique(), unique()];
  const runs = [await launch(plain, "ends", { tag }), await launch(again, "ends", { tag })];
  let answers = 0;
  const spy = interceptCalls(async (send, { method }) => {
    const reply = await send();
    if (method !== "bulk") return reply;
    answers++;
    return new Promise(() => {});
  });
  const job = await order("restart", tag);
  await until(() => answers === 2);
  spy.mockRestore();
  for (const runId of runs) await ended(runId);
  await post(`/runs/${runs[1]}/restart`);
  await crash(job);
  await fireAlarm(job);
  expect(await finished(job)).toMatchObject({ status: "completed", done: 1, skipped: 1 });
  expect([ledger().calls[plain].length, ledger().calls[again].length]).toEqual([2, 3]);
});

/** Stands in for a long list, and for the runs in it. */
function pretendRuns(count: number, answer: (runId: string) => unknown) {
  vi.spyOn(platform().directory, "listRuns").mockImplementation(async (_, { cursor = "0", limit }) => {
    const data: any[] = Array.from({ length: Math.min(limit, count - Number(cursor)) }, (_, at) => ({
      runId: seededRunId(Number(cursor) + at),
      attributes: {},
    }));
    return { data, cursor: String(Number(cursor) + limit), hasMore: Number(cursor) + limit < count };
  });
  interceptCalls(async (send, { method, runId }) => (method === "bulk" ? answer(runId) : send()));
}

test("a long job calls each run once, and its log does not grow", async () => {
  const called: string[] = [];
  pretendRuns(5020, (runId) => called.push(runId) && { value: "done" });
  const job = await order("cancel", unique());
  expect(await finished(job)).toMatchObject({ status: "completed", total: 5020, done: 5020 });
  expect([called.length, new Set(called).size]).toEqual([5020, 5020]);
  expect((await query(job, "SELECT seq FROM log")).length).toBeLessThan(20);
});

test.each([false, true])("a job shows its progress, and stops when cancelled (graceful: %s)", async (graceful) => {
  let calls = 0;
  let isHeld = true;
  pretendRuns(5000, async () => {
    if (++calls > 600) await until(() => !isHeld);
    return { value: "done" };
  });
  const job = await order("cancel", unique());
  await until(() => calls === 650);
  expect(await get(`/runs/bulk/${job}`)).toMatchObject({ status: "running", done: 600 });
  await post(`/runs/${job}/cancel`, { graceful });
  expect(await finished(job)).toMatchObject({ status: "cancelled", done: 600 });
  isHeld = false;
  await scheduler.wait(200);
  expect(calls).toBe(650);
});

test("a job waits for a database that is unavailable, and says so", async () => {
  const tag = unique();
  await launch(tag, "sleeps");
  const partial = { data: [], cursor: null, hasMore: false, unavailable: ["WORKFLOW_INDEX_2"] };
  const spy = vi.spyOn(platform().directory, "listRuns").mockResolvedValue(partial);
  const job = await order("cancel", tag);
  await until(async () => (await get(`/runs/bulk/${job}`)).problem?.includes("WORKFLOW_INDEX_2"));
  spy.mockRestore();
  expect(await finished(job)).toMatchObject({ status: "completed", done: 1 });
});
