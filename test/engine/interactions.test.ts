// Features that each work alone, meeting each other.
import { env } from "cloudflare:workers";
import { expect, test, vi } from "vitest";
import { continueAsNew, createHook, defineHook, FatalError, sleep } from "workflow";
import { getRun, resumeHook, start } from "workflow/api";
import { getWorld } from "workflow/runtime";
import { z } from "zod";
import { deliver } from "../../src/client/hooks.ts";
import { callRun } from "../../src/client/transport.ts";
import { SqliteStore } from "../../src/cloudflare/sqlite-store.ts";
import { UPLOAD_PREFIX } from "../../src/engine/protocol.ts";
import { defineWorkflow } from "../../src/scope/definitions.ts";
import {
  describeRun,
  evict,
  failureOf,
  hookAt,
  parked,
  query,
  resultOf,
  skipTime,
  unique,
  until,
} from "../support/runs.ts";
import { caught, echo, held, listening, MINUTE, mark, release, traced, traceOf } from "./probes.ts";

const stepsOf = async ({ runId }) => (await getWorld().steps.list({ runId, pagination: { sortOrder: "asc" } })).data;

test.each([
  ["throws", () => Promise.reject(new Error("bug"))],
  ["returns", async () => "early"],
])("code that %s through `using` before it has caught up stalls, and leaves the hook alive", async (_, leave) => {
  const [id, token] = [`workflow//./deployed//${unique()}`, unique()];
  const version = (middle) =>
    defineWorkflow(id, async () => {
      using hook = createHook({ token });
      const early = await middle();
      return early ?? [await hook, await hook];
    });
  const original = () => mark(undefined);
  const run = await start(version(original));
  await hookAt(token);
  await parked(run.runId);
  await evict(run.runId);
  version(leave);
  await resumeHook(token, 1);
  await until(async () => (await describeRun(run.runId)).stalled);
  await resumeHook(token, 2);
  await evict(run.runId);
  version(original);
  expect(await resultOf(run)).toEqual([1, 2]);
});

async function waitForPayload(token) {
  "use workflow";
  return await createHook({ token });
}

const declined = new Set();

async function declineOnce(key) {
  "use step";
  if (declined.has(key)) return "charged";
  declined.add(key);
  await scheduler.wait(100);
  throw new FatalError("declined");
}

test("a restart asks again for a child that ended while the run was over", async () => {
  const { run: child, token } = await listening(waitForPayload);
  const parent = await start(childAndCharge, [child.runId]);
  await failureOf(parent);
  await resumeHook(token, "child's result");
  await child.returnValue;
  await until(async () => JSON.stringify(await query(child.runId, "SELECT * FROM log")).includes("notified"));
  await parent.restart({ from: (await stepsOf(parent))[0].stepId });
  expect(await resultOf(parent)).toEqual(["child's result", "charged"]);
});

async function childAndCharge(childId) {
  "use workflow";
  return Promise.all([getRun(childId).returnValue, declineOnce(childId)]);
}

async function twoAtOnce() {
  "use workflow";
  return Promise.all([held("first"), mark("second")]);
}

test("a restart is refused while an earlier step is running, whose result it would lose", async () => {
  const run = await start(twoAtOnce);
  await traced(run, "first#1");
  const from = (await stepsOf(run))[1].stepId;
  expect(await caught(run.restart({ from }))).toMatchObject({ status: 409 });
  release(run, "first#1");
  expect(await resultOf(run)).toEqual(["first#1", "second"]);
});

async function readsLater(token) {
  "use workflow";
  const hook = createHook<Uint8Array>({ token });
  await sleep("1h");
  return (await hook).length;
}

test("a payload is not loaded until the code reads it", async () => {
  const { run, token } = await listening(readsLater);
  for (const size of [100_000, 200_000]) await resumeHook(token, new Uint8Array(size));
  await evict(run.runId);
  const readBlob = vi.spyOn(SqliteStore.prototype, "readBlob");
  await run.wakeUp();
  expect(await resultOf(run)).toBe(100_000);
  expect(readBlob).toHaveBeenCalledTimes(1);
});

async function produce(writable) {
  "use step";
  const writer = writable.getWriter();
  await writer.write("through");
  await writer.close();
}

async function consume(readable) {
  "use step";
  return Array.fromAsync(readable);
}

async function piped() {
  "use workflow";
  const { readable, writable } = new TransformStream();
  return (await Promise.all([consume(readable), produce(writable)]))[0];
}

test("a step whose input is a stream does not hold up the step that feeds it", async () => {
  expect(await resultOf(await start(piped))).toEqual(["through"]);
});

test("a hook whose schema a deploy has taken away accepts payloads over HTTP", async () => {
  const [id, token] = [`workflow//./deployed//${unique()}`, unique()];
  const version = (schema) => defineWorkflow(id, async () => await defineHook({ schema }).create({ token }));
  const run = await start(version(z.number()));
  await hookAt(token);
  await evict(run.runId);
  version(undefined);
  await deliver(token, "text", { unchecked: true });
  expect(await resultOf(run)).toBe("text");
});

async function keepsChecking(childId, rounds) {
  "use workflow";
  await Promise.race([getRun(childId).returnValue, sleep(60)]);
  return rounds > 0 ? continueAsNew(childId, rounds - 1) : echo("done");
}

test("a run is not left with a watcher from each generation of the run that watches it", async () => {
  const { run: child, token } = await listening(waitForPayload);
  await resultOf(await start(keepsChecking, [child.runId, 5]));
  const entries = (await query(child.runId, "SELECT entries FROM log WHERE seq > 0")).flatMap((row) =>
    JSON.parse(row.entries),
  );
  const count = (type) => entries.filter((entry) => entry.type === type).length;
  expect(count("watcher")).toBeGreaterThan(1);
  expect(count("watcher") - count("notified")).toBe(1);
  await resumeHook(token, 1);
});

test("an upload whose sender has gone silent ends with an error, and one that keeps in touch does not", async () => {
  const { run } = await listening(waitForPayload);
  const [silent, alive] = [`${UPLOAD_PREFIX}a`, `${UPLOAD_PREFIX}b`];
  const read = (name) => callRun(run.runId, "readStream", { name, from: 0, limit: 1 });
  await Promise.all([read(silent), read(alive)]);
  for (let beat = 0; beat < 2; beat++) {
    skipTime(MINUTE);
    await callRun(run.runId, "writeStream", { name: alive, chunks: [], key: unique() });
  }
  expect(await read(silent)).toMatchObject({ done: true, error: expect.stringContaining("stopped before its end") });
  expect(await read(alive)).toMatchObject({ done: false });
});

async function forgetful() {
  "use workflow";
  void mark("never");
  return "done";
}

test("a step that the workflow returns before is not run, and the log says so", async () => {
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  env.WORKFLOW_LOG_LEVEL = "warn";
  const run = await start(forgetful);
  await run.returnValue;
  env.WORKFLOW_LOG_LEVEL = "off";
  expect(traceOf(run)).toEqual([]);
  expect(warn.mock.calls.map(([line]) => JSON.parse(line))).toContainEqual(
    expect.objectContaining({ event: "steps_dropped", runId: run.runId, stepNames: [mark.stepId] }),
  );
});
