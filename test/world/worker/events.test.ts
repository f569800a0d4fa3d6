import { expect, test } from "vitest";
import { toUtf8 } from "../../../src/codec/bytes.ts";
import { CALL_PATH, eventIdOf } from "../../../src/world/protocol.ts";
import { toWire } from "../../../src/world/wire.ts";
import { crash, query, skipTime, unique } from "../../support/runs.ts";
import { call, codeOf, newRunId, payload, request, startRun, startStep, typesOf, useApp, write } from "./app.ts";

useApp();

const sleep = { data: { resumeAt: 1 } };

test("only the token admits a caller, and nothing else is taken for a call", async () => {
  const statusOf = async (init: RequestInit, query = "") =>
    (await request(CALL_PATH + query, { method: "POST", ...init })).status;
  const body = toWire([]);
  expect(await statusOf({ body, headers: {} })).toBe(401);
  expect(await statusOf({ body, headers: { authorization: "Bearer other" } })).toBe(401);
  expect(await statusOf({ method: "GET", headers: { upgrade: "websocket" } }, `?runId=${newRunId()}`)).toBe(401);
  expect(await statusOf({ method: "GET" })).toBe(405);
  for (const bad of ["{}", "", toWire({}), toWire([{ calls: [null] }])])
    expect(await statusOf({ body: bad })).toBe(400);
  expect(await codeOf(call(newRunId(), "constructor"))).toBe("malformed");
});

test("each state refuses what it must with its own code, and a refusal leaves no event", async () => {
  const runId = await startRun();
  const create = { data: { workflowName: "w", deploymentId: "d" } };
  const attempts: [string, () => Promise<unknown>][] = [
    ["conflict", () => write(runId, "run_created", undefined, create)],
    ["run_not_found", () => write(newRunId(), "run_started")],
    ["malformed", () => write("wrun_short", "run_created", undefined, create)],
    ["malformed", () => write(runId, "step_created", "step_1")],
    ["malformed", () => write(runId, "hook_conflict", "hook_1", { data: { token: "t" } })],
    ["malformed", () => write(runId, "no_such_event")],
    ["malformed", () => write(runId, "attr_set", undefined, { data: { changes: [{ key: "$mine", value: "x" }] } })],
    ["not_found", () => write(runId, "step_started", "step_1")],
    ["accepted", () => startStep(runId, "step_1")],
    ["conflict", () => startStep(runId, "step_1")],
    ["accepted", () => write(runId, "step_retrying", "step_1", { data: { retryAfter: Date.now() + 60_000 } })],
    ["too_early", () => write(runId, "step_started", "step_1")],
    ["accepted", async () => skipTime(61_000)],
    ["accepted", () => write(runId, "step_started", "step_1")],
    ["accepted", () => write(runId, "step_completed", "step_1")],
    ["conflict", () => write(runId, "step_failed", "step_1")],
    ["conflict", () => write(runId, "step_started", "step_1")],
    ["accepted", () => write(runId, "wait_created", "wait_1", sleep)],
    ["conflict", () => write(runId, "wait_created", "wait_1", sleep)],
    ["accepted", () => write(runId, "wait_completed", "wait_1")],
    ["conflict", () => write(runId, "wait_completed", "wait_1")],
    ["hook_not_found", () => write(runId, "hook_received", "hook_1")],
    ["accepted", () => startStep(runId, "step_2")],
    ["accepted", () => write(runId, "run_cancelled")],
    ["accepted", () => write(runId, "run_cancelled")],
    ["conflict", () => write(runId, "run_completed")],
    ["run_gone", () => write(runId, "run_started")],
    ["run_gone", () => write(runId, "step_started", "step_2")],
    ["run_gone", () => startStep(runId, "step_3")],
    ["conflict", () => write(runId, "wait_created", "wait_2", sleep)],
    ["accepted", () => write(runId, "step_completed", "step_2")],
  ];
  const codes = [];
  for (const [, attempt] of attempts) codes.push(await codeOf(attempt()));
  expect(codes).toEqual(attempts.map(([code]) => code));
  expect((await typesOf(runId)).join(" ")).toBe(
    "run_created run_started step_created step_started step_retrying step_started step_completed " +
      "wait_created wait_completed step_created step_started run_cancelled step_completed",
  );
});

test("of rivals for one step, one wins, and a repeat of its request is told so again after a crash", async () => {
  const runId = await startRun();
  const keys = Array.from({ length: 8 }, unique);
  const codes = await Promise.all(keys.map((key) => codeOf(startStep(runId, "step_1", { key }))));
  expect(codes.filter((code) => code === "accepted")).toHaveLength(1);
  await crash(runId);
  const again = await startStep(runId, "step_1", { key: keys[codes.indexOf("accepted")] });
  expect(again).toMatchObject({ stepCreated: true, event: { slot: 4 }, step: { attempt: 1, status: "running" } });
  expect(await typesOf(runId)).toHaveLength(4);
});

test("a write brings back the events that its writer has not seen", async () => {
  const runId = await startRun();
  const slotsOf = ({ page }: any) => page?.data.map(({ slot }: any) => slot);
  expect(slotsOf(await write(runId, "wait_created", "wait_1", sleep, { eventCount: 2 }))).toBeUndefined();
  expect(slotsOf(await write(runId, "wait_created", "wait_2", sleep, { eventCount: 1 }))).toEqual([2, 3]);
  expect(slotsOf(await write(runId, "wait_completed", "wait_1", {}, { since: eventIdOf(3) }))).toEqual([4, 5]);
  expect(slotsOf(await write(runId, "run_started", undefined, {}, { preload: true }))).toEqual([1, 2, 3, 4, 5]);
});

test("any text crosses the wire as it is", async () => {
  const runId = await startRun();
  await write(runId, "attr_set", undefined, { data: { changes: [{ key: "__proto__", value: "a\0b" }] } });
  expect(Object.entries((await call(runId, "run")).attributes)).toEqual([["__proto__", "a\0b"]]);
  await expect(write(runId, "hook_created", "hook_1", { data: { token: "cut \ud83d" } })).rejects.toThrow("surrogate");
});

test("a run whose creation was lost is made from its first message", async () => {
  const runId = newRunId();
  const facts = { data: { workflowName: "w", deploymentId: "d" }, payloads: { input: payload([1]) } };
  const { run } = await write(runId, "run_started", undefined, facts);
  expect(run).toMatchObject({ status: "running", payloads: facts.payloads });
  expect(await typesOf(runId)).toEqual(["run_created", "run_started"]);
});

test("a batch is one row, and a step that was another's is not started by it", async () => {
  const runId = await startRun();
  await startStep(runId, "step_1");
  const pair = (correlationId: string) => [
    { eventType: "step_created", correlationId, data: { stepName: "pack" } },
    { eventType: "step_started", correlationId },
  ];
  const rows = async () => (await query(runId, "SELECT count(*) AS count FROM log"))[0].count;
  const before = await rows();
  const answers = await call(runId, "createBatch", { key: unique(), events: [...pair("step_1"), ...pair("step_2")] });
  expect(answers.map(({ value, fault }: any) => fault?.status ?? value.event.slot)).toEqual([409, 409, 5, 6]);
  expect(await rows()).toBe(before + 1);
  for (const events of [
    [...pair("step_3"), { eventType: "run_cancelled" }],
    [...pair("step_3"), ...pair("step_3")],
  ]) {
    expect(await codeOf(call(runId, "createBatch", { key: unique(), events }))).toBe("malformed");
  }
  expect(await typesOf(runId)).toHaveLength(6);
});

test("a reply names the payloads that it has no room for, and a page ends early", async () => {
  const runId = await startRun();
  const input = new Uint8Array(3 * 1024 * 1024).fill(7);
  for (const id of ["step_1", "step_2", "step_3"]) {
    await write(runId, "step_created", id, { data: { stepName: "pack" }, payloads: { input } }, { resolve: "none" });
  }
  await crash(runId);
  const page = await call(runId, "events");
  expect([page.data.length, page.hasMore]).toEqual([4, true]);
  expect((await call(runId, "blob", page.data[3].payloads.input)).length).toBe(input.length);
  expect((await call(runId, "events", { resolve: "skip-step-inputs" })).hasMore).toBe(false);
  const tooLarge = { payloads: { output: new Uint8Array(16 * 1024 * 1024 + 1) } };
  expect(await codeOf(write(runId, "run_completed", undefined, tooLarge))).toBe("too_large");
});

test("a stream is live, takes each write once, and is read from any index after a crash", async () => {
  const runId = newRunId();
  const name = "strm_1";
  const put = (text: string, extras = {}) =>
    call(runId, "writeStream", { key: text, name, chunks: [toUtf8(text)], ...extras });
  const live = call(runId, "readStream", { name, from: 0, limit: 10, waitMs: 10_000 });
  await put("a");
  expect((await live).chunks).toEqual([toUtf8("a")]);
  await crash(runId);
  for (const text of ["a", "b", "b"]) await put(text);
  await put("c", { close: true });
  const read = (from: number) => call(runId, "readStream", { name, from, limit: 10 });
  expect(await read(1)).toEqual({ chunks: [toUtf8("b"), toUtf8("c")], first: 1, length: 3, closed: true });
  expect((await read(-1)).first).toBe(2);
  expect(await codeOf(put("d"))).toBe("conflict");
});

test("a step that runs again after closing its stream is not failed for that", async () => {
  const runId = await startRun();
  const put = () => call(runId, "writeStream", { key: unique(), name: "s", chunks: [toUtf8("a")], close: true });
  await startStep(runId, "step_1");
  await put();
  await write(runId, "step_started", "step_1");
  await put();
  expect((await call(runId, "readStream", { name: "s", from: 0, limit: 0 })).length).toBe(1);
});

test("reading a run that is not there stores nothing", async () => {
  const runId = newRunId();
  expect(await codeOf(call(runId, "run"))).toBe("run_not_found");
  expect(await codeOf(call(runId, "readStream", { name: "s", from: 0, limit: 1, waitMs: 10 }))).toBe("run_not_found");
  await call(runId, "renew", { id: "msg", sending: 1 });
  expect(await query(runId, "SELECT name FROM sqlite_master WHERE name NOT GLOB '_*'")).toEqual([]);
});
