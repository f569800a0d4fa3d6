// Applies one entry to the state. Whether it may be written has been settled before, so nothing here refuses.
import type { Attributes } from "../../codec/names.ts";
import type { EventData, Status } from "../protocol.ts";
import type { Entry, EventEntry, QueueFact } from "./entries.ts";
import { emptyState, type Message, type Run, resumeKey, STALLED_AFTER_FAILURES, type State } from "./state.ts";

const ENDINGS: Record<string, Status> = {
  run_completed: "completed",
  run_failed: "failed",
  run_cancelled: "cancelled",
};

function withChanges(attributes: Attributes, changes: EventData["changes"] = []): Attributes {
  const merged = new Map(Object.entries(attributes));
  for (const { key, value } of changes) {
    if (value === null) merged.delete(key);
    else merged.set(key, value);
  }
  return Object.fromEntries(merged);
}

function newRun({ run, data = {}, specVersion, at }: EventEntry, slot: number): Run {
  const { workflowName = "", deploymentId = "", executionContext, encryptionPublicKey, attributes = {} } = data;
  const facts = { workflowName, deploymentId, specVersion, executionContext, encryptionPublicKey, attributes };
  const { runId = "", retentionMs = null, shard } = run ?? {};
  return {
    runId,
    retentionMs,
    shard,
    ...facts,
    status: "pending",
    createdAt: at,
    updatedAt: at,
    slots: { created: slot },
  };
}

function foldRun(state: State, run: Run, { eventType, data, at, seq }: EventEntry, slot: number): void {
  const ending = ENDINGS[eventType];
  if (eventType === "attr_set") run.attributes = withChanges(run.attributes, data?.changes);
  if (eventType === "run_started") {
    Object.assign(run, { status: "running", startedAt: at });
    run.slots.started = slot;
  }
  if (ending) {
    Object.assign(run, { status: ending, completedAt: at, errorCode: data?.errorCode });
    run.cancelReason = data?.cancelReason;
    run.slots.ended = slot;
    // Nothing that a message could do is of use any longer.
    state.messages.clear();
    state.messagesByKey.clear();
    state.outage = undefined;
    state.unheardSince = undefined;
  }
  run.updatedAt = at;
  state.indexSeq = seq;
}

function foldStep({ steps }: State, entry: EventEntry, slot: number): void {
  const { eventType, correlationId: stepId = "", data, specVersion, at } = entry;
  if (eventType === "step_created") {
    const facts = { stepId, stepName: data?.stepName ?? "", specVersion, createdAt: at, updatedAt: at };
    steps.set(stepId, { ...facts, status: "pending", attempt: 0, slots: { input: slot } });
  }
  const step = steps.get(stepId);
  if (!step || eventType === "step_created") return;
  Object.assign(step, { updatedAt: at, retryAfter: data?.retryAfter });
  if (eventType === "step_started") {
    Object.assign(step, { status: "running", attempt: step.attempt + 1, startedAt: step.startedAt ?? at });
    return;
  }
  step.slots[eventType === "step_completed" ? "output" : "error"] = slot;
  if (eventType === "step_retrying") step.status = "pending";
  else Object.assign(step, { status: eventType === "step_completed" ? "completed" : "failed", completedAt: at });
}

function foldHook(state: State, entry: EventEntry, slot: number): void {
  const { eventType, correlationId: hookId = "", data = {}, claim, at, seq } = entry;
  const { token = "", isWebhook, isSystem, tokenRetentionUntil: retainUntil, forceClaimedFrom: claimedFrom } = data;
  const born = { hookId, token, slot, createdAt: at };
  if (eventType === "hook_conflict") state.hooks.set(hookId, { ...born, status: "refused" });
  if (eventType === "hook_created") {
    const hook = { ...born, status: "live" as const, claim, isWebhook, isSystem, retainUntil, claimedFrom };
    state.hooks.set(hookId, hook);
    state.tokens.set(token, hook);
  }
  if (eventType === "hook_disposed") {
    Object.assign(state.hooks.get(hookId) ?? {}, { status: "disposed", takenBy: data.forceClaimedBy });
    state.indexSeq = seq;
  }
  const isNews = eventType === "hook_received" || data.forceClaimedBy !== undefined;
  if (isNews && state.run?.completedAt === undefined) state.unheardSince ??= at;
}

function foldWait(
  { waits }: State,
  { eventType, correlationId: waitId = "", data, specVersion, at }: EventEntry,
): void {
  if (eventType === "wait_created") {
    waits.set(waitId, {
      waitId,
      status: "waiting",
      resumeAt: data?.resumeAt,
      specVersion,
      createdAt: at,
      updatedAt: at,
    });
  } else {
    Object.assign(waits.get(waitId) ?? {}, { status: "completed", completedAt: at, updatedAt: at });
  }
}

function foldEvent(state: State, entry: EventEntry): void {
  const { eventType, correlationId, key, resumeId } = entry;
  const slot = state.eventSeqs.push(entry.seq);
  if (key !== undefined) state.slotsByKey.set(key, slot);
  if (resumeId !== undefined) state.slotsByKey.set(resumeKey(resumeId), slot);
  if (correlationId !== undefined) {
    const slots = state.slotsByCorrelation.get(correlationId) ?? [];
    slots.push(slot);
    state.slotsByCorrelation.set(correlationId, slots);
  }
  if (eventType === "run_created") state.run = newRun(entry, slot);
  if (eventType.startsWith("step_")) foldStep(state, entry, slot);
  else if (eventType.startsWith("hook_")) foldHook(state, entry, slot);
  else if (eventType.startsWith("wait_")) foldWait(state, entry);
  else if (state.run) foldRun(state, state.run, entry, slot);
}

function foldQueued(state: State, entry: Entry & { type: "queued" }): void {
  const { id, seq, queueName, idempotencyKey, expiresAt, isStep, dueAt, app } = entry;
  const message = {
    id,
    seq,
    queueName,
    idempotencyKey,
    expiresAt,
    isStep,
    dueAt,
    sending: 0,
    attempt: 1,
    isOut: false,
  };
  state.messages.set(id, message);
  state.messageIds.add(id);
  if (idempotencyKey !== undefined) state.messagesByKey.set(idempotencyKey, message);
  if (app) state.app = { ...app, queueName };
}

function foldMessage(state: State, message: Message, entry: Entry & QueueFact): void {
  message.isOut = entry.type === "sent" || entry.type === "resumed";
  message.isAnswered = entry.type === "postponed" ? entry.isAnswered : undefined;
  if (entry.type === "postponed") Object.assign(message, { dueAt: entry.dueAt, attempt: entry.attempt });
  if (entry.type === "sent") message.sending++;
  if (entry.type === "sent" && !message.isStep) state.unheardSince = undefined;
  if (entry.type !== "done") return;
  state.messages.delete(message.id);
  if (message.idempotencyKey !== undefined) state.messagesByKey.delete(message.idempotencyKey);
}

function foldOutage(state: State, entry: Entry & { type: "unreachable" | "reached" }): void {
  const { since = entry.at, failures = 0, reason } = state.outage ?? {};
  if (entry.type === "reached") {
    state.outage = undefined;
    if (failures >= STALLED_AFTER_FAILURES) state.indexSeq = entry.seq;
    return;
  }
  state.outage = { since, failures: failures + 1, until: entry.until, reason: entry.reason };
  const isNews =
    failures + 1 === STALLED_AFTER_FAILURES || (failures >= STALLED_AFTER_FAILURES && reason !== entry.reason);
  if (isNews) state.indexSeq = entry.seq;
}

export function fold(state: State, entry: Entry): void {
  if (entry.type === "event") foldEvent(state, entry);
  else if (entry.type === "queued") foldQueued(state, entry);
  else if (entry.type === "unreachable" || entry.type === "reached") foldOutage(state, entry);
  else if (entry.type === "purged" && state.run) state.run.expiredAt = entry.at;
  else if (entry.type === "located") state.located = entry;
  else if (entry.type === "deleted") {
    const gone = { run: undefined, app: undefined, outage: undefined, unheardSince: undefined };
    Object.assign(state, emptyState(), gone, { deleted: entry, indexSeq: entry.seq });
  } else if ("id" in entry) {
    const message = state.messages.get(entry.id);
    if (message) foldMessage(state, message, entry);
  }
  state.lastSeq = entry.seq;
  state.lastAt = entry.at;
}
