// The run that `perdure doctor` starts: a step, a sleep, a hook and another step.
import { PROBE_WORKFLOW } from "../client/own-workflows.ts";
import { start } from "../client/start.ts";
import { newKey } from "../client/transport.ts";
import { createHook } from "../directives/create-hook.ts";
import { sleep } from "../directives/primitives.ts";
import { defineStep, defineWorkflow } from "../scope/definitions.ts";

const SLEEP = "1s";
/** With these, a probe whose doctor was interrupted ends and is deleted by itself. */
const PATIENCE = "10m";
const RETENTION = "5m";

const echo = defineStep("step//perdure//doctorEcho", async (value: unknown) => value);

const probe = defineWorkflow(PROBE_WORKFLOW, async (token: string) => {
  await echo(null);
  await sleep(SLEEP);
  // A custom token, since only those go through the index.
  return echo(await Promise.race([createHook({ token }), sleep(PATIENCE)]));
});

export async function startProbe(): Promise<{ runId: string; token: string }> {
  const token = `perdure-doctor-${newKey()}`;
  const { runId } = await start(probe, [token], { retention: RETENTION });
  return { runId, token };
}
