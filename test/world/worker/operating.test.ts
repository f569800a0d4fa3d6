// A World's runs through the API that all runs have.
import { runInDurableObject } from "cloudflare:test";
import { gzipSync, zstdCompressSync } from "node:zlib";
import { expect, test, vi } from "vitest";
import { callRun } from "../../../src/client/transport.ts";
import { D1Directory } from "../../../src/cloudflare/d1-directory.ts";
import { D1Index } from "../../../src/cloudflare/d1-index.ts";
import { sweep } from "../../../src/cloudflare/sweep.ts";
import { concat, pack, toUtf8 } from "../../../src/codec/bytes.ts";
import { derivedRunId } from "../../../src/journal/ids.ts";
import { fillPage } from "../../../src/world/node/paging.ts";
import { dumpObject } from "../../format/dump.ts";
import {
  alarmOf,
  crash,
  elapse,
  objectOf,
  query,
  skipTime,
  unique,
  until,
  untilWithAlarms,
} from "../../support/runs.ts";
import {
  api,
  call,
  codeOf,
  createHook,
  DAY,
  delivery,
  enqueue,
  HOUR,
  payload,
  request,
  setVariable,
  startRun,
  startStep,
  typesOf,
  useApp,
  write,
} from "./app.ts";

useApp();

const labelled = async () => {
  const batch = unique();
  return { runId: await startRun({ attributes: { batch } }), filter: `attribute=batch:${batch}`, batch };
};
const listed = async (filter: string) => (await api(`/runs?${filter}`)).data;
const isEmpty = async (runId: string) =>
  (await query(runId, "SELECT name FROM sqlite_master WHERE name NOT GLOB '_*'")).length === 0;
const stored = (runId: string) => runInDurableObject(objectOf(runId), (_, { storage }) => dumpObject(storage));
const failure = toUtf8('devl[["FatalError",1],{"message":2},"No such card.\\nAt all."]');

test("a run, its steps and its failure are listed and shown", async () => {
  const { runId, filter } = await labelled();
  await startStep(runId, "step_1");
  await write(runId, "step_failed", "step_1", { payloads: { error: failure } });
  await write(runId, "run_failed", undefined, { data: { errorCode: "USER_ERROR" }, payloads: { error: failure } });
  const error = { $perdure: "Error", name: "FatalError", message: "No such card.\nAt all." };
  expect(await api(`/runs/${runId}`)).toMatchObject({ style: "world", status: "failed", input: ["o-1"], error });
  expect((await api(`/runs/${runId}/steps`)).data).toMatchObject([{ stepName: "pack", input: { args: [1] }, error }]);
  const events = await api(`/runs/${runId}/events?correlationId=step_1&order=desc&limit=1`);
  expect(events).toMatchObject({ data: [{ eventType: "step_failed", eventData: { attempt: 1, error } }], ended: true });
  const row = await until(async () => (await listed(`${filter}&error=FatalError`))[0]);
  expect(row).toMatchObject({ style: "world", failure: { message: "No such card.", stepName: "pack" } });
});

test.each<[string, Uint8Array, unknown]>([
  ["gzip", concat([toUtf8("gzip"), gzipSync(payload("x".repeat(50_000)))]), "x".repeat(50_000)],
  ["zstd", concat([toUtf8("zstd"), zstdCompressSync(payload({ a: 1 }))]), { a: 1 }],
  ["an instance", toUtf8('devl[["Instance",1],{"classId":2},"Money"]'), { Instance: { classId: "Money" } }],
  [
    "credentials",
    toUtf8('devl[["Headers",1],[2],[3,4],"cookie","secret"]'),
    { $perdure: "Headers", entries: [["cookie", "[REDACTED]"]] },
  ],
  ["ciphertext", toUtf8("encr1234"), "[Encrypted by the app]"],
  ["damage", toUtf8("devl[{"), expect.stringContaining("Not shown")],
  ["a bomb", concat([toUtf8("gzip"), gzipSync(new Uint8Array(17_000_000))]), expect.stringContaining("Not shown")],
  ["unknown bytes", Uint8Array.of(1, 2), expect.objectContaining({ $perdure: "Bytes", length: 2 })],
])("a value with %s is shown as well as it can be", async (_, output, shown) => {
  const runId = await startRun();
  await write(runId, "run_completed", undefined, { payloads: { output } });
  expect((await api(`/runs/${runId}`)).output).toEqual(shown);
});

test("streams are known by their namespaces", async () => {
  const runId = await startRun();
  const name = `${runId.replace("wrun_", "strm_")}_user`;
  for (const each of [name, `${name}_bG9ncw`]) {
    await call(runId, "writeStream", { key: each, name: each, chunks: [pack([payload({ n: 1 })])], close: true });
  }
  expect((await api(`/runs/${runId}/streams`)).data.map((each: any) => each.name)).toEqual(["default", "logs"]);
  expect(await (await request(`/_workflow/api/runs/${runId}/streams/logs`)).text()).toContain('data: {"n":1}');
});

test("waking and sending a payload each queue a replay", async () => {
  const [runId, token, url] = [await startRun(), unique(), unique()];
  await enqueue(runId);
  await (await delivery(runId, 1)).end({ result: "done" });
  await write(runId, "wait_created", "wait_1", { data: { resumeAt: Date.now() + DAY } });
  await createHook(runId, token);
  await createHook(runId, url, { isWebhook: true });
  expect((await api(`/runs/${runId}`)).waitingFor.map(({ kind }: any) => kind)).toEqual(["sleep", "hook", "webhook"]);
  expect((await api(`/runs/${runId}/wake`, {})).stoppedCount).toBe(1);
  await delivery(runId, 2);
  expect((await api(`/hooks/${token}`, { approved: true })).runId).toBe(runId);
  expect((await api(`/hooks/${url}`, {})).httpStatus).toBe(404);
  await delivery(runId, 3);
  expect((await call(runId, "events")).data.at(-1).payloads).toEqual({ payload: payload({ approved: true }) });
});

test("what only the engine can do is refused with the reason, and changes nothing", async () => {
  const runId = await startRun();
  const answers = [
    ...["pause", "resume", "restart", "upgrade", "rerun"].map((verb) => api(`/runs/${runId}/${verb}`, {})),
    api(`/runs/${runId}/cancel`, { graceful: true }),
    api(`/runs/${runId}/history`),
  ];
  for (const answer of await Promise.all(answers)) {
    expect(answer).toMatchObject({
      httpStatus: 409,
      error: { message: expect.stringContaining("executes in its app") },
    });
  }
  expect(await typesOf(runId)).toHaveLength(2);
  expect(await api(`/runs/${runId}/cancel`, { cancelReason: "No." })).toMatchObject({
    status: "cancelled",
    cancelReason: "No.",
  });
});

test("bulk jobs cancel and delete them, and a deleted run is not brought back by its app", async () => {
  const { runId, filter, batch } = await labelled();
  await until(async () => (await listed(filter)).length);
  for (const action of ["cancel", "delete"]) {
    const job = await api("/runs/bulk", { action, filter: { attribute: [`batch:${batch}`] } });
    expect((await api(`/runs/${job.runId}?wait=20s`)).output).toMatchObject({ done: 1, failed: 0 });
  }
  expect(await stored(runId)).not.toContain("run_created");
  expect(await codeOf(write(runId, "run_started", undefined, { data: { workflowName: "w", deploymentId: "d" } }))).toBe(
    "run_gone",
  );
  expect((await api(`/runs/${runId}`)).httpStatus).toBe(404);
  await until(async () => (await listed(filter)).length === 0);
  skipTime(HOUR + 1000);
  await untilWithAlarms([runId], () => isEmpty(runId));
});

test("a run goes when its retention has passed, though not while it holds a token", async () => {
  setVariable("WORKFLOW_RETENTION", "1d");
  const { runId, filter } = await labelled();
  await createHook(runId, unique(), { tokenRetentionUntil: Date.now() + 2 * DAY });
  await write(runId, "run_completed");
  await until(async () => (await listed(filter))[0]?.status === "completed");
  await elapse(runId, DAY + HOUR);
  expect((await call(runId, "run")).status).toBe("completed");
  skipTime(DAY);
  await untilWithAlarms([runId], () => isEmpty(runId));
  expect(await listed(filter)).toEqual([]);
});

test("an index that is down delays no run's erasure, and is told later", async () => {
  setVariable("WORKFLOW_RETENTION", "1d");
  const { runId, filter } = await labelled();
  await write(runId, "run_completed");
  await until(async () => (await listed(filter))[0]?.status === "completed");
  const down = vi.spyOn(D1Index.prototype, "remove").mockRejectedValue(new Error("D1 is down."));
  skipTime(DAY + HOUR);
  await untilWithAlarms([runId], async () => (await codeOf(call(runId, "run"))) === "run_not_found");
  down.mockRestore();
  skipTime(HOUR);
  await untilWithAlarms([runId], () => isEmpty(runId));
  expect(await listed(filter)).toEqual([]);
});

test("a run that is asked to leave the first database reports to the other, and again after a crash", async () => {
  const { runId, filter } = await labelled();
  await write(runId, "run_completed");
  await until(async () => (await listed(`${filter}&status=completed`)).length > 0);
  const { createdAt } = await callRun(runId, "describe", {});
  using report = vi.spyOn(D1Index.prototype, "report").mockRejectedValue(new Error("D1 is down."));
  expect(await callRun(runId, "relist", { createdAt: createdAt - 1, shard: 2 })).toBe(false);
  await until(() => callRun(runId, "relist", { createdAt, shard: 2 }));
  await crash(runId);
  report.mockClear().mockResolvedValue();
  skipTime(HOUR);
  const homes = () => report.mock.calls.filter(([{ summary }]) => summary.runId === runId).map(([, home]) => home);
  await untilWithAlarms([runId], async () => homes().length > 0);
  expect(homes()[0].shards).toEqual([2, 1]);
});

test.each([
  ["listRuns", "listRuns"],
  ["listHooks", "listTokens"],
] as const)("a page of %s is partial if any part of it is", async (method, source) => {
  using list = vi.spyOn(D1Directory.prototype, source);
  list.mockResolvedValueOnce({ data: [], cursor: "a", hasMore: true, unavailable: ["WORKFLOW_INDEX_2"] });
  list.mockResolvedValueOnce({ data: [], cursor: null, hasMore: false });
  const page = await fillPage(undefined, { limit: 5, order: "asc" }, (paging) => call(undefined, method, paging));
  expect(page).toEqual({ data: [], cursor: null, hasMore: false, unavailable: ["WORKFLOW_INDEX_2"] });
});

test("a retention of 0 removes the payloads and streams at the run's end, and keeps its records", async () => {
  const runId = await startRun({ attributes: { $retention: "0" }, allowReservedAttributes: true });
  await startStep(runId, "step_1");
  await call(runId, "writeStream", { key: "k", name: "s", chunks: [toUtf8("private")] });
  await write(runId, "run_completed", undefined, { payloads: { output: toUtf8("private ".repeat(1000)) } });
  await write(runId, "step_completed", "step_1", { payloads: { result: toUtf8("private ".repeat(1000)) } });
  await crash(runId);
  expect(await call(runId, "run")).toMatchObject({ status: "completed", expiredAt: expect.any(Number), payloads: {} });
  expect(await typesOf(runId)).toHaveLength(6);
  expect(await stored(runId)).not.toMatch(/private|payloads/);
});

test("the way to a shared stream is kept for as long as the run that holds it", async () => {
  setVariable("WORKFLOW_RETENTION", "1d");
  const [runId, name] = [await startRun(), `strm_${unique()}`];
  const object = await derivedRunId("world", name);
  const waiting = call(name, "locate", { waitMs: 10_000 });
  await call(name, "locate", { candidate: runId });
  expect([await waiting, await call(name, "locate", { candidate: "another" })]).toEqual([runId, runId]);
  skipTime(8 * DAY);
  await untilWithAlarms([object], async () => ((await alarmOf(object)) ?? 0) > Date.now() + 14 * DAY);
  await api(`/runs/${runId}`, undefined, "DELETE");
  skipTime(8 * DAY);
  await untilWithAlarms([object], () => isEmpty(object));
});

test("the sweep revives a run whose alarm was lost", async () => {
  const { runId, filter } = await labelled();
  await enqueue(runId, { delayMs: HOUR });
  await until(async () => (await listed(filter)).length);
  await crash(runId);
  await runInDurableObject(objectOf(runId), (_, { storage }) => storage.deleteAlarm());
  skipTime(2 * HOUR);
  await sweep(Date.now());
  await delivery(runId, 1);
});

test("with a key nothing is stored in the clear, and without it the run is kept", async () => {
  const key = "k".repeat(32);
  setVariable("WORKFLOW_ENCRYPTION_KEY", key);
  const runId = await startRun();
  await crash(runId);
  await write(runId, "run_completed", undefined, { payloads: { output: payload("private ".repeat(1000)) } });
  await call(runId, "writeStream", { key: "k", name: "s", chunks: [toUtf8("private")] });
  expect(await stored(runId)).not.toMatch(/private|run_c/);
  setVariable("WORKFLOW_ENCRYPTION_KEY", undefined);
  await crash(runId);
  await expect(call(runId, "run")).rejects.toMatchObject({ status: 503, message: /WORKFLOW_ENCRYPTION_KEY/ });
  expect((await api(`/runs/${runId}`)).error.message).toContain("WORKFLOW_ENCRYPTION_KEY");
  setVariable("WORKFLOW_ENCRYPTION_KEY", key);
  expect((await api(`/runs/${runId}`)).output).toMatch(/^private/);
});
