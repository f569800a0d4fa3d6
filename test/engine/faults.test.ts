import { evictDurableObject } from "cloudflare:test";
import { afterEach, expect, test } from "vitest";
import { sleep } from "workflow";
import { start } from "workflow/api";
import { alarmOf, crash, fireAlarm, objectOf, parked, resetTime, skipTime } from "../support/runs.ts";

afterEach(resetTime);

async function add(a, b) {
  "use step";
  return a + b;
}

async function month() {
  "use workflow";
  const a = await add(1, 2);
  await sleep("30d");
  return add(a, 1);
}

test("a 30-day sleep", async () => {
  const run = await start(month);
  await parked(run.runId);
  await evictDurableObject(objectOf(run.runId));
  await crash(run.runId);
  expect(await alarmOf(run.runId)).not.toBeNull();
  skipTime(30 * 86_400_000);
  await fireAlarm(run.runId);
  expect(await run.returnValue).toBe(4);
});
