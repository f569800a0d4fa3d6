// A World's run in the views that all runs have.
import { notFound } from "../../codec/errors.ts";
import type { Encoded } from "../../codec/value.ts";
import type { Value } from "../../journal/entries.ts";
import type { EventData, EventView, ValueField } from "../../journal/events.ts";
import type { HookView, RunView, StepView, WaitView } from "../../journal/views.ts";
import { eventIdOf } from "../protocol.ts";
import type { Core } from "./core.ts";
import type { EventEntry, Stored } from "./entries.ts";
import { type Hook, isOver, type Run, type State, type Step } from "./state.ts";
import { briefOf } from "./summary.ts";
import { showPayload } from "./values.ts";

type Source = Pick<Core, "state" | "log">;

const MOST_WAITS = 5;
const VALUE_FIELDS: ValueField[] = ["input", "output", "result", "error", "payload"];
/** A page of a thousand stays within the size of one call, however well its payloads were compressed. */
const INLINE_CHARACTERS = 8 * 1024;

const fieldOf = ({ payloads = {} }: EventEntry): ValueField | undefined =>
  VALUE_FIELDS.find((field) => field in payloads);

function storedIn(entry: EventEntry): Stored | undefined {
  return entry.payloads?.[fieldOf(entry) ?? "metadata"];
}

/** The payload of the event at a slot, as one of Perdure's values. */
export function shownAt({ state, log }: Source, slot: number): Encoded {
  const entry = slot >= 1 && slot <= state.eventSeqs.length ? log.event(slot) : undefined;
  const stored = entry && storedIn(entry);
  if (stored === undefined) throw notFound("The run no longer has this value.");
  return showPayload(log.load(stored), entry?.eventType === "hook_created" ? (metadata) => ({ metadata }) : undefined);
}

/** A large value is known by its event's slot, and is not decoded until it is asked for. */
function valueAt(source: Source, slot: number | undefined): Value | undefined {
  const stored = slot === undefined ? undefined : storedIn(source.log.event(slot));
  if (slot === undefined || stored === undefined) return undefined;
  const shown = typeof stored === "string" ? shownAt(source, slot) : undefined;
  return typeof shown === "string" && shown.length <= INLINE_CHARACTERS ? shown : { blob: slot };
}

function* waitsOf({ waits, tokens, steps }: State): Generator<WaitView> {
  for (const { status, resumeAt } of waits.values()) if (status === "waiting") yield { kind: "sleep", until: resumeAt };
  for (const { status, isSystem, isWebhook, token } of tokens.values()) {
    if (status === "live" && !isSystem) yield { kind: isWebhook ? "webhook" : "hook", name: token };
  }
  for (const { status, attempt, stepName, retryAfter } of steps.values()) {
    if (status === "pending" && attempt > 0) yield { kind: "retry", name: stepName, until: retryAfter };
  }
}

export function runView(source: Source, run: Run): RunView {
  const { state } = source;
  const { status, errorCode, cancelReason, slots } = run;
  const isWorking = state.messages.values().some(({ isOut }) => isOut);
  return {
    ...briefOf(source, run),
    generation: 0,
    activity: isOver(state) ? undefined : isWorking ? "working" : "waiting",
    waitingFor: isOver(state) || isWorking ? undefined : [...waitsOf(state).take(MOST_WAITS)],
    errorCode,
    cancelReason,
    input: valueAt(source, slots.created),
    output: status === "completed" ? valueAt(source, slots.ended) : undefined,
    error: status === "failed" ? valueAt(source, slots.ended) : undefined,
  };
}

export function stepView(source: Source, { runId }: Run, { slots, specVersion: _, ...step }: Step): StepView {
  return {
    runId,
    ...step,
    status: step.completedAt === undefined && isOver(source.state) ? "cancelled" : step.status,
    input: valueAt(source, slots.input),
    output: valueAt(source, slots.output),
    error: step.status === "completed" ? undefined : valueAt(source, slots.error),
  };
}

export function hookView(source: Source, { runId }: Run, hook: Hook): HookView {
  const { hookId, token, isWebhook = false, createdAt, slot, claimedFrom: from } = hook;
  const claimedFrom = from && { runId: from.runId, hookId: from.hookId };
  return { runId, hookId, token, isWebhook, claimedFrom, createdAt, options: valueAt(source, slot) };
}

/** Which attempt an event of a step belongs to. */
function attemptAt({ state, log }: Source, stepId: string, slot: number): number {
  const { attempt = 0 } = state.steps.get(stepId) ?? {};
  if (attempt <= 1) return attempt;
  const earlier = state.slotsByCorrelation.get(stepId)?.filter((each) => each <= slot) ?? [];
  return earlier.filter((each) => log.event(each).eventType === "step_started").length;
}

export function eventView(source: Source, { runId }: Run, slot: number): EventView {
  const { state, log } = source;
  const entry = log.event(slot);
  const { eventType, correlationId, at: createdAt, data = {} } = entry;
  const { errorCode, cancelReason, retryAfter, resumeAt, isWebhook, conflictingRunId, changes } = data;
  const step = state.steps.get(correlationId ?? "");
  const eventData: EventData = {
    ...{ errorCode, cancelReason, retryAfter, resumeAt, isWebhook, conflictingRunId, changes },
    workflowName: eventType === "run_created" ? data.workflowName : undefined,
    stepName: step?.stepName,
    attempt: step && eventType !== "step_created" ? attemptAt(source, step.stepId, slot) : undefined,
    token: state.hooks.get(correlationId ?? "")?.token,
    claimedByRunId: data.forceClaimedBy?.runId,
    writer: (data as Pick<EventData, "writer">).writer,
  };
  const field = fieldOf(entry);
  const stored = field && valueAt(source, slot);
  const value = field && stored !== undefined ? { field, stored } : undefined;
  return { runId, eventId: eventIdOf(slot), position: slot, eventType, correlationId, createdAt, eventData, value };
}
