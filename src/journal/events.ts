import type { EndStatus, Entry, EntryOf, Progress, Value } from "./entries.ts";
import { partId } from "./ids.ts";
import { type Op, opAt, type RunState } from "./state.ts";
import { REDACTED } from "./views.ts";

export type EventType =
  | `run_${"created" | "started" | "completed" | "failed" | "cancelled"}`
  | `run_${"paused" | "resumed" | "stalled" | "unstalled" | "cancelling" | "restarted" | "upgraded"}`
  | `step_${"created" | "started" | "completed" | "failed" | "retrying"}`
  | `hook_${"created" | "received" | "disposed" | "conflict"}`
  | `wait_${"created" | "completed"}`
  | "attr_set";

/** The fields of `eventData` that hold a stored value. */
export type ValueField = "input" | "output" | "result" | "error" | "payload";

export type AttributeWriter = { type: "workflow" } | { type: "step"; stepId: string; attempt: number };

/** Times are in milliseconds. */
export interface EventData {
  workflowName?: string;
  generation?: number;
  build?: string;
  version?: string;
  errorCode?: string;
  cancelReason?: string;
  reason?: string;
  /** A step's id or, in the class style, the name of a step, sleep or wait. */
  stepName?: string;
  count?: number;
  rollback?: true;
  config?: unknown;
  attempt?: number;
  retryAfter?: number;
  resumeAt?: number;
  /** The type of a class-style event. */
  eventName?: string;
  timedOut?: true;
  /** The run that a wait is for. */
  childRunId?: string;
  /** How that run ended. */
  childStatus?: EndStatus | "deleted";
  token?: string;
  isWebhook?: boolean;
  conflictingRunId?: string;
  claimedByRunId?: string;
  changes?: { key: string; value: string | null }[];
  writer?: AttributeWriter;
}

export interface EventView {
  runId: string;
  eventId: string;
  /** Grows with `eventId`. */
  position: number;
  eventType: EventType;
  correlationId?: string;
  createdAt: number;
  eventData: EventData;
  value?: { field: ValueField; stored: Value };
}

type Draft = [type: EventType, data: EventData, field?: ValueField];

const EVENTS_PER_ENTRY = 2;
const ID_KINDS = { step: "step", wait: "wait", join: "wait", hook: "hook", effect: "evnt" } as const;

export const positionOf = (seq: number, place: number): number => seq * EVENTS_PER_ENTRY + place;

function labelOf(op: Op): EventData {
  if (op.kind === "hook") return { token: op.name };
  if (op.kind === "join") return { childRunId: op.name };
  if (op.kind === "wait") return { stepName: op.name || undefined, count: op.count, eventName: op.event };
  return { stepName: op.name, count: op.count, rollback: op.kind === "step" ? op.rollback : undefined };
}

function progressDrafts(entry: Entry & Progress, op: Op): Draft[] {
  const attempt = op.kind === "step" ? op.attempt : undefined;
  switch (entry.type) {
    case "attempt":
      return [["step_started", { attempt: entry.attempt }]];
    case "retry":
      return [["step_retrying", { attempt: entry.attempt, retryAfter: entry.until }, "error"]];
    case "done":
      if (op.kind === "step") return [["step_completed", { attempt }, "result"]];
      if (op.kind === "join") return [["wait_completed", { childStatus: entry.ending?.status ?? "deleted" }]];
      return [["wait_completed", { timedOut: entry.timedOut, resumeAt: op.kind === "wait" ? op.until : undefined }]];
    case "failed":
      if (op.kind === "step") return [["step_failed", { attempt }, "error"]];
      if (op.kind !== "hook") return [["wait_completed", {}, "error"]];
      if (entry.takenBy) return [["hook_disposed", { claimedByRunId: entry.takenBy }]];
      return [["hook_conflict", { conflictingRunId: entry.heldBy, isWebhook: op.isWebhook }]];
    case "disposed":
      return [[op.kind === "hook" ? "hook_disposed" : "wait_completed", {}]];
    default:
      return [];
  }
}

function attributeData({ header, retriedWrites }: RunState, { changes, op, seq }: EntryOf<"attributes">): EventData {
  const writer: AttributeWriter =
    op === undefined
      ? { type: "workflow" }
      : { type: "step", stepId: partId("step", header, op), attempt: retriedWrites.get(seq) ?? 1 };
  return { changes: changes.map(([key, value]) => ({ key, value })), writer };
}

function draftsOf(state: RunState, entry: Entry, op: Op | undefined): Draft[] {
  switch (entry.type) {
    case "created":
      return [["run_created", { workflowName: entry.header.workflow, generation: entry.generation }, "input"]];
    case "started":
      return [["run_started", { build: entry.build }]];
    case "ended":
      if (entry.status === "completed") return [["run_completed", {}, "output"]];
      if (entry.status === "failed") return [["run_failed", { errorCode: entry.errorCode }, "error"]];
      return [["run_cancelled", { cancelReason: entry.reason }]];
    case "paused":
    case "resumed":
    case "unstalled":
    case "restarted":
      return [[`run_${entry.type}`, {}]];
    case "patch":
      return entry.version ? [["run_upgraded", { version: entry.version }]] : [];
    case "stalled":
      return [["run_stalled", { reason: entry.reason, build: entry.build }]];
    case "cancelling":
      return [["run_cancelling", { cancelReason: entry.reason }]];
    case "attributes":
      return [["attr_set", attributeData(state, entry)]];
    case "step": {
      const created: Draft = ["step_created", { config: entry.config }, "input"];
      return entry.started ? [created, ["step_started", { attempt: 1 }]] : [created];
    }
    case "wait":
      return [["wait_created", { resumeAt: entry.until }]];
    case "join":
      return [["wait_created", {}]];
    case "hook":
      return op?.kind === "hook" && !op.refused ? [["hook_created", { isWebhook: op.isWebhook }]] : [];
    case "payload":
      return [["hook_received", { token: entry.token }, "payload"]];
    case "event":
      return [["hook_received", { eventName: entry.name }, "payload"]];
    default:
      return op && "op" in entry ? progressDrafts(entry, op) : [];
  }
}

/** Turns entries into public events. One entry stands for none, one or two of them. */
export function eventReader(state: RunState): (entry: Entry) => EventView[] {
  const { header } = state;
  let recipients: Map<number, Op | undefined> | undefined;

  function subjectOf(entry: Entry): Op | undefined {
    if (entry.type === "attributes") return undefined;
    if (entry.type !== "payload") return opAt(state, "op" in entry ? entry.op : entry.seq);
    recipients ??= new Map(state.deliveries.filter(({ op }) => op?.kind === "hook").map(({ seq, op }) => [seq, op]));
    return recipients.get(entry.seq);
  }

  return (entry) => {
    const op = subjectOf(entry);
    return draftsOf(state, entry, op).map(([eventType, data, field], place) => {
      const stored = field === "result" && op?.kind === "step" && op.sensitive ? REDACTED : entry.value;
      return {
        runId: header.runId,
        eventId: `${partId("evnt", header, entry.seq)}${place}`,
        position: positionOf(entry.seq, place),
        eventType,
        correlationId: op && partId(ID_KINDS[op.kind], header, op.seq),
        createdAt: entry.at,
        eventData: { ...(op && labelOf(op)), ...data },
        value: field && stored !== undefined ? { field, stored } : undefined,
      };
    });
  };
}
