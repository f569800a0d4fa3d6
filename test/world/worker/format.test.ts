// Every later version must open and finish what is in ../fixtures. Add to those files, and never change them.
import { runInDurableObject } from "cloudflare:test";
import { expect, test } from "vitest";
import { toUtf8 } from "../../../src/codec/bytes.ts";
import { Engine } from "../../../src/engine/engine.ts";
import { unwrap } from "../../../src/engine/protocol.ts";
import { statementsOf } from "../../format/dump.ts";
import { crash, fireAlarm, objectOf, skipTime, untilWithAlarms } from "../../support/runs.ts";
import {
  api,
  call,
  codeOf,
  DAY,
  enqueue,
  newRunId,
  payload,
  receivedBy,
  startStep,
  typesOf,
  useApp,
  write,
} from "./app.ts";

useApp();

const FILES: Record<string, string> = import.meta.glob("../fixtures/*/*", {
  query: "?raw",
  import: "default",
  eager: true,
});
const WRITTEN_AT = 1797849357000;
const objectIn = (text: string): string => /^-- object: (\w+)/.exec(text)?.[1] ?? "";

/** The alarm is put far off, for the test to fire. */
async function restore(text: string, name = objectIn(text)): Promise<string> {
  await runInDurableObject(objectOf(name), async (_, { storage }) => {
    for (const sql of statementsOf(text)) storage.sql.exec(sql);
    await storage.setAlarm(Date.now() + DAY);
    await storage.sync();
  });
  await crash(name);
  return name;
}

const fixture = (name: string): string => FILES[`../fixtures/1001/${name}.sql`];

test("a running run of format 1001 has all that it had, and goes on", async () => {
  const runId = await restore(fixture("running"));
  expect(await api(`/runs/${runId}`)).toMatchObject({ status: "running", input: ["o-1"], attributes: { plan: "pro" } });
  expect((await call(runId, "step", { stepId: "step_1" })).payloads.output).toEqual(payload("x".repeat(5000)));
  expect((await call(runId, "hook", { token: "fixture-token" })).payloads.metadata).toEqual(payload({ desk: 4 }));
  expect((await call(runId, "readStream", { name: "strm_a", from: 1, limit: 9 })).chunks).toEqual([toUtf8("raw")]);
  skipTime(Math.max(0, WRITTEN_AT - Date.now()));
  expect(await enqueue(runId, { idempotencyKey: "wait_1" })).toBe("msg_2");
  await startStep(runId, "step_1", { key: "first" });
  await write(runId, "hook_received", "hook_1", { resumeId: "r1" });
  expect(await typesOf(runId)).toHaveLength(8);
  skipTime(2 * DAY);
  await fireAlarm(runId);
  const attemptOf = (id: string) => receivedBy(runId).find((each) => each.id === id)?.attempt;
  await untilWithAlarms([runId], () => attemptOf("msg_2") && attemptOf("msg_3"));
  expect(["msg_1", "msg_2", "msg_3"].map(attemptOf)).toEqual([undefined, 1, 2]);
  expect((await write(runId, "run_completed")).run.status).toBe("completed");
});

test("so do a purged run, a deleted one and the way to a shared stream", async () => {
  expect((await call(await restore(fixture("purged")), "run")).expiredAt).toBeGreaterThan(0);
  expect(await codeOf(write(await restore(fixture("deleted")), "run_started"))).toBe("run_gone");
  await restore(fixture("shared-stream"));
  expect(await call("strm_shared", "locate")).toBe(objectIn(fixture("running")));
});

test("a newer format is left untouched, as is a World's run by a Worker that has no World", async () => {
  const runId = await restore(fixture("running").replace('"format":1001', '"format":1002'), newRunId());
  await expect(call(runId, "run")).rejects.toThrow("left untouched");
  const engine = new Engine({ store: { readMeta: () => ({ format: 1001, reported: 0 }) } } as any);
  const reply = await engine.call(runId, "describe", {});
  expect(() => unwrap("describe", reply)).toThrow("left untouched");
});
