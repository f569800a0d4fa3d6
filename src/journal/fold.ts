import { applyAttributeChanges } from "../codec/names.ts";
import type { Command, Entry, EntryOf, Lifecycle, Message, Progress } from "./entries.ts";
import { closeMailbox, openMailbox, receive, register, specOf } from "./mailboxes.ts";
import { applyForwarding, forgetFollower, noteAbort } from "./signals.ts";
import { type HookOp, type Op, opAt, type RunState } from "./state.ts";
import { applyQueueing, followEntry, noTickets } from "./tickets.ts";

/** The state after one more entry. Synchronous and free of I/O; it changes `state` in place. */
export function fold(previous: RunState | undefined, entry: Entry): RunState {
  const state = entry.type === "created" ? initialState(entry) : previous;
  if (!state) throw corrupt(entry, "comes before the run's creation");
  if (entry.seq <= state.lastSeq) throw corrupt(entry, "is out of order");
  state.lastSeq = entry.seq;
  state.lastAt = entry.at;
  if (entry.key !== undefined) state.keys.add(entry.key);
  switch (entry.type) {
    case "step":
    case "wait":
    case "join":
    case "hook":
    case "effect":
      applyCommand(state, entry);
      break;
    case "input":
    case "attempt":
    case "retry":
    case "watching":
    case "claimed":
    case "disposed":
    case "done":
    case "failed":
      applyProgress(state, entry);
      break;
    case "payload":
    case "event":
    case "reply":
    case "aborted":
    case "attributes":
    case "watcher":
    case "notified":
      applyMessage(state, entry);
      break;
    case "follower":
    case "raised":
    case "forwarded":
      applyForwarding(state, entry);
      break;
    case "queued":
    case "answered":
    case "vacated":
      applyQueueing(state, entry);
      break;
    default:
      applyLifecycle(state, entry);
  }
  if (state.tickets.all.size > 0) followEntry(state, entry);
  return state;
}

function corrupt(entry: Entry, problem: string): Error {
  return new Error(`The run's log is damaged: entry ${entry.seq} (${entry.type}) ${problem}.`);
}

function initialState(entry: EntryOf<"created">): RunState {
  return {
    header: entry.header,
    generation: entry.generation,
    version: entry.version,
    seed: entry.seed,
    input: entry.value,
    attributes: entry.attributes,
    retriedWrites: new Map(),
    started: undefined,
    paused: undefined,
    stalled: undefined,
    cancelling: undefined,
    ended: undefined,
    deleted: false,
    restartedAt: undefined,
    startAt: entry.header.startAt,
    ops: [],
    open: new Set(),
    timed: new Set(),
    deliveries: [],
    patches: new Map(),
    mailboxes: new Map(),
    claiming: new Set(),
    joining: new Set(),
    unread: new Map(),
    inbox: new Map(),
    keys: new Set(entry.keys),
    replies: new Map(),
    watchers: new Map(),
    signals: { aborts: new Map(), followers: new Map(), owed: new Set() },
    tickets: noTickets(),
    size: 0,
    lastSeq: 0,
    lastAt: entry.at,
    indexSeq: entry.seq,
  };
}

function toOp(entry: Entry & Command): Op {
  const { seq, at } = entry;
  const inputSeq = entry.value === undefined ? undefined : seq;
  const endSeq = undefined;
  switch (entry.type) {
    case "step": {
      const { name, count, rollback, sensitive, signals, started: running = false } = entry;
      const [attempt, retry] = [running ? 1 : 0, undefined];
      return {
        kind: "step",
        seq,
        at,
        endSeq,
        name,
        count,
        rollback,
        sensitive,
        signals,
        inputSeq,
        attempt,
        excused: 0,
        running,
        retry,
      };
    }
    case "wait": {
      const { name, count, until, event } = entry;
      return { kind: "wait", seq, at, endSeq, name, count, until, event };
    }
    case "join":
      return { kind: "join", seq, at, endSeq, name: entry.name };
    case "hook": {
      const [name, isWebhook] = [entry.token, entry.webhook !== undefined];
      return { kind: "hook", seq, at, endSeq, name, inputSeq, isWebhook, registered: false, payloads: [] };
    }
    case "effect":
      return { kind: "effect", seq, at, endSeq: seq, name: entry.name, error: entry.value };
  }
}

function applyCommand(state: RunState, entry: Entry & Command): void {
  const op = toOp(entry);
  state.ops.push(op);
  state.size++;
  if (op.endSeq === undefined) state.open.add(op);
  if (op.kind === "wait") state.timed.add(op);
  if (op.kind === "join") state.joining.add(op);
  if (op.kind === "hook" && entry.type === "hook") openMailbox(state, op, entry);
}

function applyProgress(state: RunState, entry: Entry & Progress): void {
  const op = opAt(state, entry.op);
  if (!op || op.endSeq !== undefined) throw corrupt(entry, "is about no open operation");
  if (entry.type === "done" || entry.type === "failed" || entry.type === "disposed") {
    close(state, op, entry);
  } else if (entry.type === "input" && (op.kind === "step" || op.kind === "hook")) {
    op.inputSeq = entry.seq;
  } else if (entry.type === "attempt" && op.kind === "step") {
    op.attempt = entry.attempt;
    op.running = true;
    state.timed.delete(op);
  } else if (entry.type === "retry" && op.kind === "step") {
    op.running = false;
    op.retry = { seq: entry.seq, until: entry.until };
    if (entry.excused) op.excused++;
    state.timed.add(op);
  } else if (entry.type === "watching" && op.kind === "join") {
    state.joining.delete(op);
  } else if (entry.type === "claimed" && op.kind === "hook") {
    const mailbox = state.mailboxes.get(op.name);
    if (mailbox) state.claiming.delete(mailbox);
    op.claimedFrom = entry.from;
    register(state, op, entry.seq);
  } else {
    throw corrupt(entry, `cannot happen to a ${op.kind}`);
  }
}

/** A hook that asks for another run's generated token counts as registered until the very next entry refuses it. */
function isRefusal(hook: HookOp, entry: Entry & Progress): boolean {
  return entry.type === "failed" && !entry.takenBy && (!hook.registered || entry.seq === hook.seq + 1);
}

function close(state: RunState, op: Op, entry: Entry & Progress): void {
  op.endSeq = entry.seq;
  state.open.delete(op);
  if (entry.type !== "disposed") state.deliveries.push({ seq: entry.seq, op });
  if (op.kind === "step") op.running = false;
  if (op.kind === "step" || op.kind === "wait") state.timed.delete(op);
  if (op.kind === "join") state.joining.delete(op);
  if (op.kind === "join" && entry.type === "done") forgetFollower(state, op.name);
  if (op.kind === "wait" && op.event !== undefined && entry.type === "done" && entry.event) {
    const waiting = state.inbox.get(op.event);
    if (waiting?.[0] === entry.event.seq) waiting.shift();
  }
  if (op.kind === "hook" && isRefusal(op, entry)) op.refused = true;
  const mailbox = op.kind === "hook" ? state.mailboxes.get(op.name) : undefined;
  if (mailbox?.hook === op) closeMailbox(state, mailbox);
}

function enqueue(queues: Map<string, number[]>, name: string, seq: number): void {
  const queue = queues.get(name);
  if (queue) queue.push(seq);
  else queues.set(name, [seq]);
}

function setAttributes(state: RunState, { changes, op, seq }: EntryOf<"attributes">): void {
  state.attributes = applyAttributeChanges(state.attributes, changes);
  state.indexSeq = seq;
  const writer = op === undefined ? undefined : opAt(state, op);
  if (writer?.kind === "step" && writer.attempt > 1) state.retriedWrites.set(seq, writer.attempt);
}

function applyMessage(state: RunState, entry: Entry & Message): void {
  switch (entry.type) {
    case "payload": {
      const hook = state.mailboxes.get(entry.token)?.hook;
      if (hook?.registered) receive(state, hook, entry.seq);
      else enqueue(state.unread, entry.token, entry.seq);
      state.size++;
      break;
    }
    case "event":
      enqueue(state.inbox, entry.name, entry.seq);
      state.size++;
      break;
    case "reply":
      state.replies.set(entry.to, entry.seq);
      break;
    case "aborted":
      state.deliveries.push({ seq: entry.seq, op: undefined });
      noteAbort(state, entry);
      break;
    case "attributes":
      setAttributes(state, entry);
      break;
    case "watcher":
      state.watchers.set(entry.waitId, { runId: entry.runId, waitId: entry.waitId });
      break;
    case "notified":
      state.watchers.delete(entry.waitId);
      if (state.watchers.size === 0) state.indexSeq = entry.seq;
  }
}

function applyLifecycle(state: RunState, entry: Entry & Lifecycle): void {
  const { seq, at } = entry;
  if (entry.type !== "patch" || entry.version) state.indexSeq = seq;
  switch (entry.type) {
    case "created":
      break;
    case "started":
      state.started = { seq, at, firstAt: entry.firstAt ?? at, build: entry.build, rules: entry.rules ?? 0 };
      break;
    case "carried":
      state.mailboxes.set(entry.token, { spec: specOf(entry), claim: entry.claim, seq, at, hook: undefined });
      break;
    case "released": {
      const mailbox = state.mailboxes.get(entry.token);
      if (mailbox) closeMailbox(state, mailbox);
      break;
    }
    case "patch":
      if (entry.version) state.version = entry.version;
      else state.patches.set(entry.name, { delivered: entry.delivered, issued: entry.issued });
      break;
    case "paused":
      state.paused = { at, delivered: state.deliveries.length };
      break;
    case "resumed":
      resume(state, at);
      break;
    case "stalled":
      state.stalled = { since: state.stalled?.since ?? at, seen: entry.seen, reason: entry.reason, build: entry.build };
      break;
    case "hastened":
      state.startAt = undefined;
      break;
    case "unstalled":
      state.stalled = undefined;
      break;
    case "cancelling":
      state.cancelling = { reason: entry.reason };
      state.deliveries.push({ seq, op: undefined });
      break;
    case "restarted":
      state.restartedAt = at;
      restart(state, seq);
      break;
    case "ended":
      state.ended = {
        seq,
        at,
        value: entry.value,
        status: entry.status,
        errorCode: entry.errorCode,
        reason: entry.reason,
      };
      state.paused = undefined;
      state.stalled = undefined;
      break;
    case "deleted":
      state.deleted = true;
      break;
    default:
      throw corrupt(entry, "is of an unknown type");
  }
}

/** As on Cloudflare Workflows, the clocks of a class-style run stand still while it is paused. */
function resume(state: RunState, at: number): void {
  const since = state.header.style === "classes" ? (state.paused?.at ?? at) : at;
  for (const op of state.open) {
    const lostMs = at - Math.max(since, op.at);
    if (op.kind === "wait") op.until += lostMs;
    if (op.kind === "step" && op.retry) op.retry.until += lostMs;
  }
  state.paused = undefined;
}

/** While the run was finished, others may have taken its tokens and its children may have ended, so it asks again. */
function restart(state: RunState, seq: number): void {
  state.paused = undefined;
  state.stalled = undefined;
  state.inbox.clear();
  for (const op of state.open) if (op.kind === "join") state.joining.add(op);
  for (const mailbox of state.mailboxes.values()) {
    mailbox.claim = seq;
    if (!mailbox.hook) closeMailbox(state, mailbox);
    else if (mailbox.spec.custom) state.claiming.add(mailbox);
  }
}
