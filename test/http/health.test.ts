import { env, withEnv } from "cloudflare:workers";
import { registerLifecycleHooks } from "perdure/api";
import { workflowRouter, workflowSchedules } from "perdure/worker";
import { expect, test, vi } from "vitest";
import { PROBE_WORKFLOW } from "../../src/client/own-workflows.ts";
import { hookAt, until } from "../support/runs.ts";
import { API, BEARER, begin, ended, get, post } from "./client.ts";

async function healthWith(changes): Promise<any> {
  const ask = () => workflowRouter().request(`${API}/health`, { headers: BEARER });
  return ((await withEnv({ ...env, ...changes }, ask)) as Response).json();
}

test("health says when the sweep last ran", async () => {
  const { objects, indexes } = await get("/health");
  expect([objects.error, indexes[0].facts.sweptAt, indexes[0].facts.bytes > 0]).toEqual([undefined, undefined, true]);
  await workflowSchedules()({ cron: "* * * * *", scheduledTime: 1234 });
  expect((await get("/health")).indexes[0].facts).toMatchObject({ sweptAt: 1234, otherWorkers: 0 });
});

test("health names what is missing or wrong", async () => {
  const missing = (name) => ({ isUnbound: true, error: expect.stringContaining(`${name} is missing`) });
  expect(await healthWith({ WORKFLOW_RUNS: undefined })).toMatchObject({ objects: missing("WORKFLOW_RUNS") });
  expect(await healthWith({ WORKFLOW_INDEX: undefined })).toMatchObject({ indexes: [missing("WORKFLOW_INDEX")] });
  const counts = ["WORKFLOW_MAX_CONCURRENT_STEPS", "WORKFLOW_MAX_SUBREQUESTS", "WORKFLOW_SWEEP_VISITS"];
  for (const name of ["WORKFLOW_RETENTION", "WORKFLOW_WEBHOOK_TIMEOUT", ...counts])
    expect((await healthWith({ [name]: "a while" })).settingsError).toContain(name);
});

test("the probe is in none of the app's lists, and none of its hooks hears of it", async () => {
  const onRunCompleted = vi.fn();
  const unregister = registerLifecycleHooks({ onRunCompleted });
  const { runId, token } = (await post("/probes")).body;
  await hookAt(token);
  await post(`/hooks/${token}`, "payload");
  expect(await ended(runId)).toMatchObject({ output: "payload", expiresAt: expect.any(String) });
  await until(async () => (await get(`/runs?workflow=${PROBE_WORKFLOW}`)).data.length === 1);
  expect(JSON.stringify(await get("/runs"))).not.toContain(runId);
  expect(JSON.stringify(await get("/workflows"))).not.toContain("doctor");
  await ended(await begin("echo"));
  await until(() => onRunCompleted.mock.calls.length > 0);
  expect(onRunCompleted.mock.calls.map(([{ workflowName }]) => workflowName)).not.toContain(PROBE_WORKFLOW);
  unregister();
});
