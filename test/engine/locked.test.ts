// What a run whose key is missing does to the runs around it.
import { env } from "cloudflare:workers";
import { afterEach, expect, test, vi } from "vitest";
import { createHook } from "workflow";
import { getRun, resumeHook, start } from "workflow/api";
import { callRun } from "../../src/client/transport.ts";
import { crash, describeRun, elapse, hookAt, parked, resetTime, resultOf, unique, until } from "../support/runs.ts";
import { HOUR } from "./probes.ts";

const [OLD, NEW] = ["o".repeat(32), "n".repeat(32)];
const setKeys = (keys: string | undefined) => Object.assign(env, { WORKFLOW_ENCRYPTION_KEY: keys });

afterEach(() => {
  setKeys(undefined);
  resetTime();
});

async function listening(token) {
  "use workflow";
  return await createHook({ token });
}

async function calling(runId, token) {
  "use workflow";
  const run = getRun(runId);
  const again = () => start(listening, [token], { idempotencyKey: token });
  const answers = await Promise.all([run.workflowName, again(), resumeHook(token, "news"), run.returnValue]);
  return [answers[1].runId, answers[3]];
}

test("a workflow that calls it waits for as long as the key is away, and then goes on", async () => {
  vi.spyOn(console, "error").mockImplementation(() => {});
  const token = unique();
  setKeys(OLD);
  const { runId } = await start(listening, [token], { idempotencyKey: token });
  await hookAt(token);
  setKeys(NEW);
  await crash(runId);
  const caller = await start(calling, [runId, token]);
  const attempts = async () =>
    Math.min(...(await callRun(caller.runId, "steps", {})).data.map(({ attempt }) => attempt));
  await parked(caller.runId);
  // Past the retries that an outage gets.
  await until(async () => {
    await elapse(caller.runId, HOUR);
    return (await attempts()) > 102 || (await describeRun(caller.runId)).completedAt;
  }, 80_000);
  expect(await caller.status).toBe("running");
  setKeys(`${NEW},${OLD}`);
  await parked(caller.runId);
  await elapse(caller.runId, HOUR);
  expect(await resultOf(caller, runId)).toEqual([runId, "news"]);
}, 120_000);
