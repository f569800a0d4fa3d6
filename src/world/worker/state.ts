// A World run's state, which is the fold of its log. It keeps where each payload is, and not the payload.
import type { Attributes } from "../../codec/names.ts";
import { idBaseAt } from "../../journal/ids.ts";
import type { FormerOwner, HookOwner, RunRecord, StepRecord, WaitRecord } from "../protocol.ts";
import type { Tombstone } from "./entries.ts";

export interface Run extends Omit<RunRecord, "payloads"> {
  attributes: Attributes;
  retentionMs: number | null;
  shard?: number;
  cancelReason?: string;
  /** Of the events that began it, started it and ended it. */
  slots: { created: number; started?: number; ended?: number };
}

export interface Step extends Omit<StepRecord, "payloads"> {
  /** Of the events that hold its payloads. */
  slots: { input: number; output?: number; error?: number };
}

export interface Hook {
  hookId: string;
  token: string;
  /** Of its `hook_created`, or of the `hook_conflict` that came instead. */
  slot: number;
  createdAt: number;
  claim?: number;
  status: "live" | "disposed" | "refused";
  isWebhook?: boolean;
  isSystem?: boolean;
  retainUntil?: number;
  claimedFrom?: FormerOwner;
  takenBy?: HookOwner;
}

export interface Message {
  id: string;
  /** Of the entry that holds its body. */
  seq: number;
  queueName: string;
  idempotencyKey?: string;
  expiresAt?: number;
  isStep?: true;
  dueAt: number;
  /** How often it has been sent. */
  sending: number;
  attempt: number;
  /** The app may be at work on it. */
  isOut: boolean;
  /** The app has said how the last sending ended. */
  isAnswered?: true;
}

/** Deliveries have been failing to reach the runtime. Until one does, they go one at a time. */
export interface Outage {
  since: number;
  failures: number;
  until: number;
  reason: string;
}

export interface State {
  lastSeq: number;
  lastAt: number;
  /** The last entry that changed what the index should say. */
  indexSeq: number;
  run?: Run;
  /** The entry of each event, in order. */
  eventSeqs: number[];
  slotsByCorrelation: Map<string, number[]>;
  /** The event that each request, and each resumption of a hook, came to. */
  slotsByKey: Map<string, number>;
  steps: Map<string, Step>;
  hooks: Map<string, Hook>;
  /** The last hook that had each token. */
  tokens: Map<string, Hook>;
  waits: Map<string, WaitRecord>;

  app?: { runId: string; url: string; queueName: string };
  /** Those that are not done. */
  messages: Map<string, Message>;
  messageIds: Set<string>;
  messagesByKey: Map<string, Message>;
  outage?: Outage;
  /** When something came that the workflow must react to, if no replay has been sent since. */
  unheardSince?: number;
  deleted?: Tombstone;
  located?: { runId: string; until: number };
}

export const emptyState = (): State => ({
  lastSeq: 0,
  lastAt: 0,
  indexSeq: 0,
  eventSeqs: [],
  slotsByCorrelation: new Map(),
  slotsByKey: new Map(),
  steps: new Map(),
  hooks: new Map(),
  tokens: new Map(),
  waits: new Map(),
  messages: new Map(),
  messageIds: new Set(),
  messagesByKey: new Map(),
});

/** After this many failures in a row, about 13 seconds' worth, the run is shown as stalled. */
export const STALLED_AFTER_FAILURES = 5;

export const isOver = ({ run }: State): boolean => run?.completedAt !== undefined;

/** Versions of a run in the index, and its claims, are counted from its time of creation. */
export const versionAt = (run: Run, seq: number): number => idBaseAt(run.createdAt) + seq;

export const isHeld = (state: State, hook: Hook, now: number): boolean =>
  hook.status === "live" && (!isOver(state) || (hook.retainUntil ?? 0) > now);

export const resumeKey = (resumeId: string): string => `resume ${resumeId}`;

/** A run is kept for at least as long as it holds a token, since a conflict names it. */
export function expiryOf({ run, tokens }: State): number | undefined {
  if (run?.completedAt === undefined || run.retentionMs === null) return undefined;
  const retained = tokens.values().map((hook) => (hook.status === "live" ? (hook.retainUntil ?? 0) : 0));
  return retained.reduce((latest, until) => Math.max(latest, until), run.completedAt + run.retentionMs);
}
