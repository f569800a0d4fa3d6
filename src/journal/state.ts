import type { Attributes } from "../codec/names.ts";
import type {
  Ending,
  Follower,
  Header,
  HookRef,
  HookSpec,
  Label,
  Limit,
  StepOptions,
  TicketStatus,
  Value,
  Watcher,
} from "./entries.ts";

// Operations hold no values, only where to find them, so that a long run stays small in memory.
interface OpBase extends Label {
  seq: number;
  at: number;
  /** The entry that closed it. */
  endSeq: number | undefined;
}

export interface StepOp extends OpBase, StepOptions {
  kind: "step";
  inputSeq: number | undefined;
  attempt: number;
  /** How many of its attempts were excused. */
  excused: number;
  /** An attempt has been counted and has no outcome yet. */
  running: boolean;
  retry: { seq: number; until: number } | undefined;
}

export interface WaitOp extends OpBase {
  kind: "wait";
  until: number;
  event: string | undefined;
}

export interface JoinOp extends OpBase {
  kind: "join";
}

export interface HookOp extends OpBase {
  kind: "hook";
  inputSeq: number | undefined;
  isWebhook: boolean;
  registered: boolean;
  /** It lost the contest for its token, and never held it. */
  refused?: true;
  /** The hook from which it took its token by force. */
  claimedFrom?: HookRef;
  payloads: number[];
}

export interface EffectOp extends OpBase {
  kind: "effect";
  error: Value | undefined;
}

export type Op = StepOp | WaitOp | JoinOp | HookOp | EffectOp;

/** A token that this run holds, or is about to. */
export interface Mailbox {
  spec: HookSpec;
  /** Tells this holding of the token from the run's earlier and later ones. */
  claim: number;
  /** The entry that opened it. */
  seq: number;
  at: number;
  /** Absent between `continueAsNew` and the hook's creation in the new generation. */
  hook: HookOp | undefined;
}

/** An entry that workflow code gets to see. Their order is the one thing that a replay must reproduce. */
export interface Delivery {
  seq: number;
  op: Op | undefined;
}

export interface Following extends Follower {
  id: string;
  /** The step that gives it the signal. */
  step?: number;
}

/** The run's abort signals, as far as other runs depend on them. */
export interface Signals {
  /** The entry that holds the reason, by the id of each signal that has been aborted. */
  aborts: Map<string, number>;
  /** Those that have not been told, by run and alias. */
  followers: Map<string, Following>;
  /** The followers whose signal has been aborted. */
  owed: Set<Following>;
}

/** One request for one place. */
export interface Ticket {
  id: string;
  /** The step that it is for, or 0 for the run itself. */
  op: number;
  limit: Limit;
  /** The queue has yet to hear of a ticket that is "asking" or "leaving". */
  status: TicketStatus;
  /** What it was for has begun, so a throttle must count it. */
  isUsed?: true;
  /** Every place is held by something that waits for this one. */
  isDeadlocked?: true;
}

export interface Tickets {
  all: Map<string, Ticket>;
  /** Those that are not leaving, in the order in which they were taken. */
  byOp: Map<number, Ticket[]>;
  /** By queue, those that it has yet to hear of. */
  owed: Map<string, Set<Ticket>>;
  /** The build in which a queue last said to wait. */
  build?: string;
}

export interface Position {
  delivered: number;
  issued: number;
}

/** The fold of a run's log. */
export interface RunState {
  header: Header;
  generation: number;
  /** Of the code that the run is pinned to. */
  version: string | undefined;
  seed: string;
  input: Value | undefined;
  attributes: Attributes;
  /** The attempt that wrote an "attributes" entry, by the entry's `seq`, where it was not a step's first. */
  retriedWrites: Map<number, number>;
  started: { seq: number; at: number; firstAt: number; build: string; rules: number } | undefined;
  /** `delivered` counts the deliveries that came before the pause. */
  paused: { at: number; delivered: number } | undefined;
  /** `seen` counts the slices of the workflow that had run before the stall. */
  stalled: { reason: string; build: string; since: number; seen: number } | undefined;
  cancelling: { reason: string | undefined } | undefined;
  ended: (Ending & { seq: number; at: number; value: Value | undefined }) | undefined;
  deleted: boolean;
  restartedAt: number | undefined;
  /** When it may start, unless it has been told not to wait. */
  startAt: number | undefined;

  /** In the order of their commands, so also sorted by `seq`. */
  ops: Op[];
  open: Set<Op>;
  /** The open operations that have a time: waits, and steps that are between two attempts. */
  timed: Set<WaitOp | StepOp>;
  deliveries: Delivery[];
  patches: Map<string, Position>;

  mailboxes: Map<string, Mailbox>;
  /** Mailboxes whose claim in the index is not known to have succeeded, oldest first. */
  claiming: Set<Mailbox>;
  /** Joins of which the other run has not been told. */
  joining: Set<JoinOp>;
  /** Payloads for a token whose hook is yet to be created again. */
  unread: Map<string, number[]>;
  /** Class-style events that no wait has taken, by type. */
  inbox: Map<string, number[]>;
  /** Idempotency keys of the requests that have had their effect. */
  keys: Set<string>;
  replies: Map<string, number>;
  watchers: Map<string, Watcher>;
  signals: Signals;
  tickets: Tickets;

  /** Operations and messages, as counted against the log's limit. */
  size: number;
  lastSeq: number;
  lastAt: number;
  /** The last entry that changed what the index shows. */
  indexSeq: number;
}

/** The position in `ops` of the first operation at or after `seq`. */
export function opIndex({ ops }: RunState, seq: number): number {
  let [low, high] = [0, ops.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((ops[middle] as Op).seq < seq) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function opAt(state: RunState, seq: number): Op | undefined {
  const op = state.ops[opIndex(state, seq)];
  return op?.seq === seq ? op : undefined;
}

export const isOver = (state: RunState): boolean => state.ended !== undefined || state.deleted;

export const dueAt = (op: WaitOp | StepOp): number => (op.kind === "wait" ? op.until : (op.retry?.until ?? 0));

/** The step may still be on its way to the follower, which then does not exist yet. */
export const isUnconfirmed = (state: RunState, { step }: Following): boolean =>
  step !== undefined && opAt(state, step)?.endSeq === undefined;

/** Whether a run that is over has yet to tell another run, or a queue, something. */
export const owesOthers = (state: RunState): boolean =>
  state.watchers.size > 0 || state.signals.owed.size > 0 || state.tickets.owed.size > 0;

/** The last entry whose events are certain. Those of a new hook depend on whether it gets its token. */
export function lastSettledSeq(state: RunState): number {
  let seq = state.lastSeq;
  if (isOver(state)) return seq;
  for (const { hook } of state.claiming) if (hook && !hook.registered) seq = Math.min(seq, hook.seq - 1);
  return seq;
}

/** Whether the token is still this run's. Retention keeps it reserved past the run's end. */
export function isHeld(state: RunState, mailbox: Mailbox, now: number): boolean {
  return !state.deleted && (!state.ended || (mailbox.spec.retainUntil ?? 0) > now);
}

/** When a finished run is to be deleted. */
export function expiryOf(state: RunState): number {
  if (!state.ended) return Number.POSITIVE_INFINITY;
  const { success, error } = state.header.retention;
  let expiry = state.ended.at + ((state.ended.status === "completed" ? success : error) ?? Number.POSITIVE_INFINITY);
  for (const { spec } of state.mailboxes.values()) expiry = Math.max(expiry, spec.retainUntil ?? 0);
  return expiry;
}
