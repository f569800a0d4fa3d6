import type { WorkflowBinding } from "../classes/binding.ts";
import { createInstance } from "../classes/create.ts";
import { boundClasses } from "../classes/settings.ts";
import { start } from "../client/start.ts";
import { includesCron, normalizeCron } from "../codec/cron.ts";
import { derivedRunId } from "../journal/ids.ts";
import { completeEnv } from "../scope/env-additions.ts";
import { appRegistry } from "../scope/registry.ts";
import { declareSchedule } from "../scope/schedules.ts";
import { sweep } from "./sweep.ts";

/** A "use workflow" function, which is called with no arguments, or what `bindWorkflow` returned. */
export type ScheduledWorkflow = (() => Promise<unknown>) | Workflow<never> | Workflow;

type Firing = Pick<ScheduledController, "cron" | "scheduledTime">;

/** Not `instanceof`, which would put the whole binding in the bundle of every app that has the sweep. */
const isBinding = (workflow: unknown): workflow is WorkflowBinding =>
  typeof workflow === "object" && appRegistry.classPrograms.has((workflow as WorkflowBinding | null)?.name ?? "");

/** A class-style workflow is given by its name. */
async function startOnce(workflow: ScheduledWorkflow | string, { cron, scheduledTime }: Firing): Promise<void> {
  const key = `cron ${normalizeCron(cron)} ${scheduledTime}`;
  if (typeof workflow === "string") {
    const id = `cron-${scheduledTime}-${(await derivedRunId(key)).slice(-8)}`;
    await createInstance(workflow, { id, schedule: { cron, scheduledTime } });
  } else {
    await start(workflow as () => Promise<unknown>, [], { idempotencyKey: key });
  }
}

/**
 * A `scheduled` handler that starts one run for each firing of a Cron Trigger, even if the firing is delivered twice.
 * The `schedules` given to `bindWorkflow` count too. Whichever trigger fired, it also sweeps for runs whose alarm the
 * platform gave up on.
 */
export function workflowSchedules(
  schedules: Record<string, ScheduledWorkflow | ScheduledWorkflow[]> = {},
): (controller: Firing, env?: unknown, ctx?: unknown) => Promise<void> {
  const entries = Object.entries(schedules).flatMap(([cron, workflows]) =>
    [workflows].flat().map((workflow) => ({ cron, workflow })),
  );
  for (const { cron, workflow } of entries) {
    if (isBinding(workflow)) declareSchedule(workflow.name, cron);
    else if (typeof workflow === "function" && "workflowId" in workflow)
      declareSchedule(`${workflow.workflowId}`, cron);
    else throw new TypeError(`The schedule "${cron}" needs a "use workflow" function or the result of bindWorkflow().`);
  }
  return async (controller, env) => {
    completeEnv(env);
    const listed = entries
      .filter(({ cron }) => includesCron([cron], controller.cron))
      .map(({ workflow }) => (isBinding(workflow) ? workflow.name : workflow));
    const bound = [...boundClasses]
      .filter(([, { settings }]) => includesCron(settings().schedules ?? [], controller.cron))
      .map(([name]) => name);
    const outcomes = await Promise.allSettled([...listed, ...bound].map((due) => startOnce(due, controller)));
    // The runs have started, so an index that is down must not make the firing look failed.
    await sweep(controller.scheduledTime).catch((error) => console.warn("The sweep for stranded runs failed.", error));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  };
}
