// The stored format of a run's log. Add to it freely; to change what a field means, raise FORMAT_VERSION and migrate.
import { hasArrayTag } from "../codec/array-fields.ts";
import type { AttributeChanges, Attributes } from "../codec/names.ts";
import type { Encoded } from "../codec/value.ts";

export const FORMAT_VERSION = 4;

/** A run is marked with the oldest format that has all of its entries, so that a rollback can open most runs. */
export function formatOf(fact: Fact, value: Encoded | undefined): number {
  const { type } = fact;
  if (type === "queued" || type === "hastened" || (type === "created" && fact.header.limits)) return 3;
  return type === "follower" || type === "raised" || (value !== undefined && hasArrayTag(value)) ? 2 : 1;
}

/**
 * The corrections that change what code does with a history, in the order in which they were made. A `started` entry
 * says how many of them its generation has had from the outset, and an older one takes each up as a patch.
 */
export const RULES = ["resolved-hook", "generator-queue", "early-abort"] as const;

/** An encoded value: its text if small, or else the key of the blob that holds it. */
export type Value = string | { blob: number };

/** A World's run is executed by an app outside the Worker, and has a log of another kind. */
export type Style = "directives" | "classes" | "world";
export type EndStatus = "completed" | "failed" | "cancelled";

export interface QueueName {
  kind: "concurrency" | "throttle" | "singleton" | "debounce";
  name: string;
  key?: string;
}

export interface Limit extends QueueName {
  limit: number;
  perMs?: number;
  /** The id of the function, or the name of the binding, that declares it. */
  source?: string;
}

/** What never changes about a run, once it has started. */
export interface Header {
  runId: string;
  workflow: string;
  style: Style;
  createdAt: number;
  /** Added to a sequence number in public ids, so that they differ from those of a deleted run of the same id. */
  idBase: number;
  /** Tells a repeat of the request that created the run from a rival's. */
  requestId: string;
  instanceId?: string;
  origin?: string;
  startAt?: number;
  /** Milliseconds to keep the run after it ends, or `null` for ever. */
  retention: { success: number | null; error: number | null };
  schedule?: { cron: string; scheduledTime: number };
  /** Those that the run itself needs a place in, in the order in which it takes them. */
  limits?: Limit[];
  priority?: number;
  /** The span that started the run, if that was being traced. */
  traceparent?: string;
  /** The database of the index that it began in, if not the first. */
  shard?: number;
}

export interface Ending {
  status: EndStatus;
  errorCode?: string;
  reason?: string;
}

/** A class-style operation is known by its name and by how often that name has been used, not by its position. */
export interface Label {
  name: string;
  count?: number;
}

export interface StepOptions {
  /** Undoes an earlier step. */
  rollback?: true;
  sensitive?: true;
  /** The input holds abort signals, which a replay must connect again. */
  signals?: true;
}

export interface HookSpec {
  token: string;
  /** The user chose the token, so it must be claimed in the index. */
  custom?: true;
  webhook?: "automatic" | "manual";
  force?: true;
  retainUntil?: number;
  hasSchema?: true;
}

export interface HookRef {
  runId: string;
  hookId: string;
}

/** A run that waits for this one to end, and the operation that it waits in. */
export interface Watcher {
  runId: string;
  waitId: string;
}

/** Another run that was given one of this run's abort signals, and the id by which it knows it. */
export interface Follower {
  runId: string;
  alias: string;
}

/** What workflow code asked for. Replay matches these against what the code asks for now. */
export type Command =
  | ({ type: "step"; started?: true; config?: unknown } & Label & StepOptions)
  | ({ type: "wait"; until: number; event?: string } & Label)
  | { type: "join"; name: string }
  | ({ type: "hook" } & HookSpec)
  /** Done in the same commit, such as a stream write. Its value, if any, is the error that it met. */
  | { type: "effect"; name: string };

/** What became of an operation. `op` is the sequence number of its command. */
export type Progress = { op: number } & (
  | { type: "input" | "watching" | "disposed" }
  | { type: "claimed"; from?: HookRef }
  | { type: "attempt"; attempt: number }
  /** An excused attempt fell to a limit that it shared with others, and uses up none of the step's retries. */
  | { type: "retry"; attempt: number; until: number; excused?: true }
  | { type: "done"; event?: { seq: number; at: number }; timedOut?: true; ending?: Ending }
  | { type: "failed"; heldBy?: string; takenBy?: string }
);

/** What came from outside the workflow function. */
export type Message =
  | { type: "payload"; token: string }
  | { type: "event"; name: string }
  | { type: "reply"; to: string }
  | { type: "aborted"; id: string }
  | { type: "attributes"; changes: AttributeChanges; op?: number }
  | ({ type: "watcher" | "notified" } & Watcher);

/** How the abort of the signal `id` gets to other runs. */
export type Forwarding =
  | ({ type: "follower"; id: string; step?: number } & Follower)
  /** Workflow code aborted a signal that has followers. Unlike "aborted", this is not delivered: a replay does it again. */
  | { type: "raised"; id: string }
  | ({ type: "forwarded" } & Follower);

export type TicketStatus = "asking" | "waiting" | "held" | "leaving";

/** The run's dealings with queues. A ticket is one request for one place, for a step or else for the run. */
export type Queueing =
  /** It has a status only if it is carried over from a log that was replaced. */
  | { type: "queued"; ticket: string; step?: number; limit: Limit; status?: TicketStatus; isUsed?: true }
  | { type: "answered"; tickets: string[]; status: TicketStatus; build: string; isDeadlocked?: true }
  | { type: "vacated"; tickets: string[] };

export type Lifecycle =
  | {
      type: "created";
      header: Header;
      generation: number;
      seed: string;
      attributes: Attributes;
      keys?: string[];
      version?: string;
    }
  | { type: "started"; build: string; firstAt?: number; rules?: number }
  /** A token kept through `continueAsNew`, and its release if the new generation has no use for it. */
  | ({ type: "carried"; claim: number } & HookSpec)
  | { type: "released"; token: string }
  /** With a `version`, the run has moved to it. That is no type of its own, so that older releases can read the log. */
  | { type: "patch"; name: string; delivered: number; issued: number; version?: string }
  | { type: "stalled"; reason: string; build: string; seen: number }
  | { type: "cancelling"; reason?: string }
  | { type: "paused" | "resumed" | "unstalled" | "hastened" | "restarted" | "deleted" }
  | ({ type: "ended" } & Ending);

/** `key` names the request that caused the fact, so that a repeat of the request changes nothing. */
export type Fact = (Command | Progress | Message | Forwarding | Queueing | Lifecycle) & { key?: string };
export type Entry = Fact & { seq: number; at: number; value?: Value };
export type EntryOf<Type extends Fact["type"]> = Entry & { type: Type };
