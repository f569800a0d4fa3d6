// The stored format of a World run's log. Add to it freely; to change what a field means, raise WORLD_FORMAT.
import type { EventFacts } from "../protocol.ts";

/** Formats above this are a World's. They lie far above the engine's, so that it leaves such a run untouched. */
export const WORLD_FORMATS_ABOVE = 1000;
export const WORLD_FORMAT = 1001;

/** A payload: in base64 if it is small, or else the key of the blob that holds it. */
export type Stored = string | { blob: number; size: number };

export interface EventFact extends EventFacts {
  type: "event";
  /** Of the request that caused it, so that a repeat changes nothing. */
  key?: string;
  /** On `run_created`. A retention of `null` is for ever. `shard` is its database, unless that is the first. */
  run?: { runId: string; retentionMs: number | null; shard?: number };
  /** On `hook_created`: the number under which the index has the token. */
  claim?: number;
}

export type QueueFact =
  | {
      type: "queued";
      id: string;
      queueName: string;
      dueAt: number;
      idempotencyKey?: string;
      expiresAt?: number;
      isStep?: true;
      /** On the first message: the run's id as the app gave it, and the app's address. */
      app?: { runId: string; url: string };
    }
  /** `resumed`: the app is still at work on a sending that had been given up. */
  | { type: "sent" | "resumed" | "done"; id: string }
  /** `attempt` is what the next sending is to be called. `isAnswered`: the app has said how the last one ended. */
  | { type: "postponed"; id: string; dueAt: number; attempt: number; isAnswered?: true }
  | { type: "unreachable"; reason: string; until: number }
  | { type: "reached" };

export interface Tombstone {
  runId: string;
  createdAt: number;
  shard?: number;
  version: number;
  until: number;
}

export type Fact =
  | EventFact
  | QueueFact
  /** `claiming` uses up a number for a claim. `opened` dates streams that came before their run. */
  | { type: "claiming" | "opened" | "purged" }
  /** The object stands for a shared stream, which this run holds. At `until`, it asks whether the run is still there. */
  | { type: "located"; runId: string; until: number }
  /** All that is left of a run, until the index has forgotten it and `until` has passed. */
  | ({ type: "deleted" } & Tombstone);

export type Entry = Fact & { seq: number; at: number; payloads?: Record<string, Stored> };
export type EventEntry = Entry & EventFact;
