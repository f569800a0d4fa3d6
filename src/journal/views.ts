import type { Attributes } from "../codec/names.ts";
import type { EndStatus, Entry, HookRef, QueueName, Style, Value } from "./entries.ts";
import type { FailureSummary } from "./failure-group.ts";
import { partId } from "./ids.ts";
import { expiryOf, type Mailbox, type Op, type RunState, type StepOp, type Ticket } from "./state.ts";
import { awaitedBy, WHOLE_RUN } from "./tickets.ts";

export type RunStatus = "pending" | "running" | EndStatus;
export const RUN_STATUSES = ["pending", "running", "completed", "failed", "cancelled"] as const;

/** `"[REDACTED]"`, encoded. */
export const REDACTED = '["[REDACTED]"]';

const MOST_WAITS = 5;

/** What the index knows of a run. Times are in milliseconds. */
export interface RunSummary {
  runId: string;
  workflowName: string;
  style: Style;
  instanceId?: string;
  /** Of the code that the run is pinned to. */
  version?: string;
  status: RunStatus;
  paused: boolean;
  stalled?: { reason: string; since: number };
  /** Only in what is reported to the index, since the log has the whole error. */
  failure?: FailureSummary;
  attributes: Attributes;
  createdAt: number;
  startedAt?: number;
  completedAt?: number;
  updatedAt: number;
  expiresAt?: number;
}

interface Waiting {
  /** The limit that it waits for. For a run that has started, it is that of the first of its steps that wait. */
  queued?: Pick<QueueName, "name" | "key">;
  /** Every place there is held by something that waits for this run, or for another in the line. */
  isDeadlocked?: true;
}

export interface WaitView {
  kind: "sleep" | "event" | "hook" | "webhook" | "child" | "retry";
  /** The name of a sleep or a step, the type of an event, a token or a run's id. */
  name?: string;
  until?: number;
}

export interface RunView extends RunSummary, Waiting {
  /** The build that started the current generation. */
  build?: string;
  /** How many times the run has continued as new. */
  generation: number;
  startAt?: number;
  /** What an unfinished run is doing. */
  activity?: "working" | "waiting" | "pausing" | "rollingBack";
  /** The first few things that it waits for, while it does nothing else. */
  waitingFor?: WaitView[];
  errorCode?: string;
  cancelReason?: string;
  input?: Value;
  output?: Value;
  error?: Value;
}

export interface StepView extends Waiting {
  runId: string;
  stepId: string;
  stepName: string;
  /** Class-style only: which use of the name this is. */
  count?: number;
  rollback?: true;
  status: "pending" | "running" | EndStatus;
  attempt: number;
  createdAt: number;
  startedAt?: number;
  completedAt?: number;
  updatedAt: number;
  retryAfter?: number;
  input?: Value;
  output?: Value;
  error?: Value;
}

export interface HookView {
  runId: string;
  hookId: string;
  token: string;
  isWebhook: boolean;
  claimedFrom?: HookRef;
  createdAt: number;
  /** The metadata and the fixed response, encoded together. */
  options?: Value;
}

export type ReadEntry = (seq: number) => Entry;

export function runSummary(state: RunState): RunSummary {
  const { header, started, stalled, ended } = state;
  const expiry = expiryOf(state);
  return {
    runId: header.runId,
    workflowName: header.workflow,
    style: header.style,
    instanceId: header.instanceId,
    version: state.version,
    status: ended?.status ?? (started ? "running" : "pending"),
    paused: state.paused !== undefined,
    stalled: stalled && { reason: stalled.reason, since: stalled.since },
    attributes: state.attributes,
    createdAt: header.createdAt,
    startedAt: started?.firstAt,
    completedAt: ended?.at,
    updatedAt: ended?.at ?? state.lastAt,
    expiresAt: Number.isFinite(expiry) ? expiry : undefined,
  };
}

function waitingOn(ticket: Ticket | undefined): Waiting {
  if (!ticket) return {};
  const { limit, isDeadlocked } = ticket;
  return { queued: { name: limit.name, key: limit.key }, ...(isDeadlocked && { isDeadlocked }) };
}

function activityOf(state: RunState, isWorking: boolean): RunView["activity"] {
  if (state.paused) return isWorking ? "pausing" : "waiting";
  const last = state.ops.at(-1);
  if (state.cancelling || (last?.kind === "step" && last.rollback)) return "rollingBack";
  if (awaitedBy(state, WHOLE_RUN)) return "waiting";
  for (const op of state.open)
    if (op.kind === "step" && (op.running || !(op.retry || awaitedBy(state, op.seq)))) return "working";
  return state.open.size > 0 && !isWorking ? "waiting" : "working";
}

function waitView(op: Op): WaitView[] {
  const { name } = op;
  if (op.kind === "hook") return [{ kind: op.isWebhook ? "webhook" : "hook", name }];
  if (op.kind === "join") return [{ kind: "child", name }];
  if (op.kind === "step" && op.retry) return [{ kind: "retry", name, until: op.retry.until }];
  if (op.kind !== "wait") return [];
  return [{ kind: op.event === undefined ? "sleep" : "event", name: op.event ?? (name || undefined), until: op.until }];
}

/** `isWorking` is what only the engine knows: that an attempt or a slice of the workflow is running. */
export function runView(state: RunState, isWorking: boolean): RunView {
  const { ended } = state;
  const activity = ended ? undefined : activityOf(state, isWorking);
  return {
    ...runSummary(state),
    build: state.started?.build,
    generation: state.generation,
    startAt: state.startAt,
    ...waitingOn(
      state.tickets.byOp
        .keys()
        .map((op) => awaitedBy(state, op))
        .find(Boolean),
    ),
    activity,
    waitingFor: activity === "waiting" ? [...state.open.values().take(MOST_WAITS).flatMap(waitView)] : undefined,
    errorCode: ended?.errorCode,
    cancelReason: ended?.reason,
    input: state.input,
    output: ended?.status === "completed" ? ended.value : undefined,
    error: ended?.status === "failed" ? ended.value : undefined,
  };
}

function stepStatus(state: RunState, op: StepOp, end: Entry | undefined): StepView["status"] {
  if (end) return end.type === "done" ? "completed" : "failed";
  if (state.ended) return "cancelled";
  return op.running ? "running" : "pending";
}

export function stepView(state: RunState, op: StepOp, read: ReadEntry): StepView {
  const valueAt = (seq: number | undefined): Value | undefined => (seq === undefined ? undefined : read(seq).value);
  const input = valueAt(op.inputSeq);
  const end = op.endSeq === undefined ? undefined : read(op.endSeq);
  const status = stepStatus(state, op, end);
  const result = status === "completed" ? end?.value : undefined;
  return {
    runId: state.header.runId,
    stepId: partId("step", state.header, op.seq),
    stepName: op.name,
    count: op.count,
    rollback: op.rollback,
    status,
    attempt: op.attempt,
    createdAt: op.at,
    startedAt: op.attempt > 0 ? op.at : undefined,
    completedAt: end?.at,
    updatedAt: end?.at ?? op.at,
    retryAfter: status === "pending" ? op.retry?.until : undefined,
    ...waitingOn(awaitedBy(state, op.seq)),
    input,
    output: result !== undefined && op.sensitive ? REDACTED : result,
    error: status === "completed" ? undefined : (end?.value ?? valueAt(op.retry?.seq)),
  };
}

export function hookView(state: RunState, mailbox: Mailbox, read: ReadEntry): HookView {
  return {
    runId: state.header.runId,
    hookId: partId("hook", state.header, mailbox.seq),
    token: mailbox.spec.token,
    isWebhook: mailbox.spec.webhook !== undefined,
    claimedFrom: mailbox.hook?.claimedFrom,
    createdAt: mailbox.at,
    options: read(mailbox.hook?.inputSeq ?? mailbox.seq).value,
  };
}
