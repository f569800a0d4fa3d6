// The local runtime has no jurisdictions, so a prefix on objects' names stands in for them.
import { env } from "cloudflare:workers";
import { createHook } from "perdure";
import { getRun, resumeHook, start } from "perdure/api";
import { getWorld } from "perdure/runtime";
import { workflowSchedules } from "perdure/worker";
import { expect, test, vi } from "vitest";
import { hookAt, tablesOf, unique, until } from "../support/runs.ts";

const { WORKFLOW_RUNS, WORKFLOW_INDEX } = env as any;
const realBatch = WORKFLOW_INDEX.batch.bind(WORKFLOW_INDEX);

export async function waiting(token: string) {
  "use workflow";
  return await createHook({ token });
}

/** A new binding stands for the new isolate that a deploy brings. */
function deployWith(jurisdiction: string | undefined) {
  const database = { prepare: WORKFLOW_INDEX.prepare.bind(WORKFLOW_INDEX), batch: realBatch };
  Object.assign(env, { WORKFLOW_JURISDICTION: jurisdiction, WORKFLOW_INDEX: database });
}

const indexed = async () => (await WORKFLOW_INDEX.prepare("SELECT run_id FROM workflow_runs").raw()).flat();

test("locally the variable is checked, and changes nothing", async () => {
  deployWith("europe");
  await expect(start(waiting, [unique()])).rejects.toThrow('"europe". It must be one of eu, fedramp');
  deployWith("eu");
  const run = await start(waiting, [unique()]);
  expect(await tablesOf(run.runId)).toContain("log");
  await until(async () => (await indexed()).length === 1);
  await run.delete();
  await until(async () => (await indexed()).length === 0);
});

test("runs are kept in the jurisdiction, and it cannot change under them", async () => {
  for (const level of ["warn", "error"] as const) vi.spyOn(console, level).mockImplementation(() => {});
  WORKFLOW_RUNS.jurisdiction = (place) => ({ getByName: (name) => WORKFLOW_RUNS.getByName(`${place} ${name}`) });
  deployWith(" EU ");
  const token = unique();
  const begin = () => start(waiting, [token], { idempotencyKey: token });
  const { runId } = await begin();
  await hookAt(token);
  await until(async () => (await indexed()).includes(runId));
  expect([await tablesOf(runId), await tablesOf(`eu ${runId}`)]).toEqual([[], ["log"]]);

  for (const other of ["us", undefined]) {
    deployWith(other);
    const list = async () => (await getWorld()).runs.list({});
    const sweep = () => workflowSchedules()({ cron: "* * * * *", scheduledTime: Date.now() });
    for (const request of [() => getRun(runId).exists, begin, () => resumeHook(token, 1), list]) {
      await expect(request()).rejects.toThrow('Set WORKFLOW_JURISDICTION to "eu" again');
    }
    await sweep().catch(() => {});
    expect(await indexed()).toEqual([runId]);
  }

  deployWith("eu");
  await resumeHook(token, "found");
  expect(await getRun(runId).returnValue).toBe("found");
  await getRun(runId).delete();
  await until(async () => (await indexed()).length === 0);
  deployWith("us");
  await begin();
  expect(await tablesOf(`us ${runId}`)).toEqual(["log"]);
});
