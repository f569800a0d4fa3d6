import { env } from "cloudflare:workers";
import { onTestFinished, vi } from "vitest";
import { createHook } from "workflow";
import { resumeHook, start } from "workflow/api";
import { evict, hookAt, parked, resultOf, unique } from "../support/runs.ts";

export async function echo(value) {
  "use step";
  return value;
}

/** For workflow code: what `make` gave when the run first came here, and what it gives on replay. */
export async function acrossReplay(token, make) {
  const value = await make();
  const first = await echo(value);
  await createHook({ token });
  return [first, value];
}

/** Starts a workflow that waits on a hook, and lets it go on in an object that has to replay it. */
export async function replayed(workflow, ...args) {
  const token = unique();
  const run = await start(workflow, [token, ...args]);
  await hookAt(token);
  await parked(run.runId);
  await evict(run.runId);
  await resumeHook(token, "");
  return resultOf(run);
}

export const result = async (workflow, ...args) => resultOf(await start(workflow, args));

/** Gives the function that lists the warnings that have been logged since. */
export function watchWarnings() {
  env.WORKFLOW_LOG_LEVEL = "warn";
  onTestFinished(() => void Object.assign(env, { WORKFLOW_LOG_LEVEL: "off" }));
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  return () => warn.mock.calls.map(([line]) => JSON.parse(line));
}
