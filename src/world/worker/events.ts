// Which events a run takes in each state. A rule refuses before it records, so a refusal leaves nothing behind.
import { retentionMs } from "../../client/start.ts";
import {
  EntityConflictError,
  HookForceClaimedError,
  HookNotFoundError,
  invalid,
  notFound,
} from "../../codec/errors.ts";
import { LIMITS } from "../../codec/limits.ts";
import { checkName } from "../../codec/names.ts";
import { isRunId } from "../../journal/ids.ts";
import type { EventType, NewEvent } from "../protocol.ts";
import { checkAttributes } from "./check.ts";
import { type Core, requireRun } from "./core.ts";
import type { EventFact } from "./entries.ts";
import { refusal, runGone } from "./faults.ts";
import { type Hook, isHeld, isOver, type Run, resumeKey, type State, type Step } from "./state.ts";

/** An event that is asked for, and the run that it is asked of. */
export interface Write extends NewEvent, Pick<EventFact, "key" | "run" | "claim"> {}

/** Gives the slot of the event that answers the write, which may be an earlier one. */
type Rule = (core: Core, write: Write, run: Run) => number;

export function append(core: Core, { payloads, ...facts }: Write): number {
  core.record({ type: "event", ...facts }, payloads);
  return core.state.eventSeqs.length;
}

export function requireUnfinished(run: Run, { eventType }: Pick<Write, "eventType">): void {
  if (run.completedAt === undefined) return;
  throw new EntityConflictError(`Run ${run.runId} has ended as ${run.status}, and takes no ${eventType} event.`);
}

function createRun(core: Core, write: Write, runId: string): number {
  if (core.state.run) throw new EntityConflictError(`Run ${runId} exists already.`);
  if (!isRunId(runId)) throw invalid(`A run's id must be "wrun_" and a ULID, not ${JSON.stringify(runId)}.`);
  checkName("The workflow's name", write.data?.workflowName);
  checkAttributes({}, write.data ?? {});
  return append(core, {
    ...write,
    run: { runId, retentionMs: retentionMs(undefined), shard: core.ports.index.chooseShard?.() },
  });
}

const startRun: Rule = (core, { data: _, payloads: __, ...write }, run) => {
  if (isOver(core.state)) throw runGone(run.runId, `has ended as ${run.status}`);
  return run.slots.started ?? append(core, write);
};

const endRun: Rule = (core, write, run) => {
  if (write.eventType === "run_cancelled" && run.status === "cancelled") return run.slots.ended ?? 0;
  requireUnfinished(run, write);
  return append(core, write);
};

/** For a step, a wait, or a change of attributes by the workflow. Two replays can both ask for one. */
const createOnce: Rule = (core, write, run) => {
  requireUnfinished(run, write);
  const { correlationId } = write;
  if (correlationId !== undefined && core.state.slotsByCorrelation.has(correlationId)) {
    throw new EntityConflictError(`${correlationId} exists already.`);
  }
  if (write.eventType === "attr_set") checkAttributes(run.attributes, write.data ?? {});
  return append(core, write);
};

function openStep({ steps }: State, { correlationId = "" }: Write): Step {
  const step = steps.get(correlationId);
  // The runtime goes by these words.
  if (!step) throw notFound(`Step ${correlationId} not found.`);
  if (step.completedAt !== undefined) throw new EntityConflictError(`${correlationId} has ${step.status} already.`);
  return step;
}

/** With an input, it also creates the step. Only one caller can do that, and that one runs the body. */
const startStep: Rule = (core, { payloads, ...write }, run) => {
  if (isOver(core.state)) throw runGone(run.runId, `has ended as ${run.status}`);
  if (payloads?.input) {
    const { correlationId, specVersion, data: { stepName, workflowName } = {} } = write;
    if (stepName === undefined) throw invalid("A step_started event with an input needs eventData.stepName.");
    const data = { stepName, workflowName };
    createOnce(core, { eventType: "step_created", correlationId, specVersion, data, payloads }, run);
  }
  const retryAfter = Math.ceil(((openStep(core.state, write).retryAfter ?? 0) - core.ports.clock.now()) / 1000);
  if (retryAfter > 0) throw refusal(425, "too_early", `The step's retry is due in ${retryAfter} s.`, { retryAfter });
  return append(core, write);
};

/** An attempt that was running when its run ended may still say how it went. */
const endAttempt: Rule = (core, write, run) => {
  if (openStep(core.state, write).status !== "running") requireUnfinished(run, write);
  return append(core, write);
};

const endWait: Rule = (core, write, run) => {
  requireUnfinished(run, write);
  const wait = core.state.waits.get(write.correlationId ?? "");
  if (!wait) throw notFound(`Wait ${write.correlationId} not found.`);
  if (wait.status === "completed") throw new EntityConflictError(`${wait.waitId} has completed already.`);
  return append(core, write);
};

/** Throws what a sender is told, unless the hook holds its token. */
export function requireHeld({ state, ports }: Core, hook: Hook | undefined, name: string): Hook {
  if (hook?.takenBy) throw new HookForceClaimedError(hook.token, hook.takenBy.runId, hook.takenBy.hookId);
  if (!hook || !isHeld(state, hook, ports.clock.now())) throw new HookNotFoundError(hook?.token ?? name);
  return hook;
}

const receive: Rule = (core, write) => {
  const { state } = core;
  const { correlationId = "", resumeId, data } = write;
  const earlier = resumeId === undefined ? undefined : state.slotsByKey.get(resumeKey(resumeId));
  if (earlier !== undefined) return earlier;
  const hook = requireHeld(core, state.hooks.get(correlationId), data?.token ?? correlationId);
  if (isOver(state)) throw new HookNotFoundError(hook.token);
  return append(core, write);
};

const dispose: Rule = (core, write) => {
  const hook = core.state.hooks.get(write.correlationId ?? "");
  if (hook?.status === "disposed") throw new EntityConflictError(`${hook.hookId} has been disposed of already.`);
  requireHeld(core, hook, write.correlationId ?? "");
  return append(core, write);
};

const RULES: Record<Exclude<EventType, "run_created" | "hook_created" | "hook_conflict">, Rule> = {
  run_started: startRun,
  run_completed: endRun,
  run_failed: endRun,
  run_cancelled: endRun,
  attr_set: createOnce,
  step_created: createOnce,
  step_started: startStep,
  step_completed: endAttempt,
  step_failed: endAttempt,
  step_retrying: endAttempt,
  hook_received: receive,
  hook_disposed: dispose,
  wait_created: createOnce,
  wait_completed: endWait,
};

/** The run, if it can be written to at all. */
export function writableRun({ state }: Core, { eventType }: Write, runId: string): Run {
  if (state.deleted) throw runGone(runId, "has been deleted");
  if (state.eventSeqs.length >= LIMITS.logOperations && RULES[eventType as keyof typeof RULES] !== endRun) {
    throw refusal(413, "too_large", `A run can have ${LIMITS.logOperations} events. Go on in a new run.`);
  }
  return requireRun(state, runId);
}

/** Applies any event but `hook_created`, which has to wait for its token. Gives the slot of the event that answers. */
export function applyEvent(core: Core, write: Write, runId: string): number {
  const { state } = core;
  const { eventType, key, specVersion, data, payloads } = write;
  const repeated = key === undefined ? undefined : state.slotsByKey.get(key);
  if (repeated !== undefined) return repeated;
  if (eventType === "run_created" && !state.deleted) return createRun(core, write, runId);
  // The first message brings all that a run is made from, in case the run's own creation was lost on the way.
  if (eventType === "run_started" && !state.run && !state.deleted && data?.workflowName !== undefined) {
    createRun(core, { eventType: "run_created", specVersion, data, payloads }, runId);
  }
  const run = writableRun(core, write, runId);
  return RULES[eventType as keyof typeof RULES](core, write, run);
}
