// What the app and the Worker say to each other. They are deployed apart, so: add only optional fields, ignore unknown
// ones, and never change what a method or a field means. Times are in milliseconds.
import type { Attributes } from "../codec/names.ts";

export const CALL_PATH = "/_workflow/world/v1";
/** The media type of calls, and of the answers to calls and deliveries. A response of any other type is not the other side's. */
export const MEDIA_TYPE = "application/vnd.perdure.world";

/** Keeps a request well under the Free plan's limit on calls to objects. */
export const MOST_RUNS_PER_REQUEST = 32;

export const EVENT_TYPES = [
  "run_created",
  "run_started",
  "run_completed",
  "run_failed",
  "run_cancelled",
  "attr_set",
  "step_created",
  "step_started",
  "step_completed",
  "step_failed",
  "step_retrying",
  "hook_created",
  "hook_received",
  "hook_disposed",
  "hook_conflict",
  "wait_created",
  "wait_completed",
] as const;

export type EventType = (typeof EVENT_TYPES)[number];
export type Status = "pending" | "running" | "completed" | "failed" | "cancelled";

/** One of the SDK's serialized values. If the reply has no room for it, it is fetched with `blob`. */
export type Payload = Uint8Array | { blob: number };
export type Payloads = Record<string, Payload>;

export interface HookOwner {
  runId: string;
  hookId: string;
}

/** The last three let the runtime wake the run that lost its token. */
export interface FormerOwner extends HookOwner {
  workflowName?: string;
  deploymentId?: string;
  runSpecVersion?: number;
}

/** The SDK's `eventData` without its payloads. Fields that are not named here are kept too. */
export interface EventData {
  workflowName?: string;
  deploymentId?: string;
  executionContext?: Record<string, unknown>;
  encryptionPublicKey?: string;
  attributes?: Attributes;
  allowReservedAttributes?: boolean;
  changes?: { key: string; value: string | null }[];
  errorCode?: string;
  cancelReason?: string;
  stepName?: string;
  retryAfter?: number;
  resumeAt?: number;
  token?: string;
  tokenRetentionUntil?: number;
  isWebhook?: boolean;
  isSystem?: boolean;
  force?: boolean;
  forceClaimedFrom?: FormerOwner;
  forceClaimedBy?: HookOwner;
  conflictingRunId?: string;
  forceRefusedReason?: "victim-spec-version";
}

export interface EventFacts {
  eventType: EventType;
  correlationId?: string;
  specVersion?: number;
  occurredAt?: number;
  resumeId?: string;
  data?: EventData;
}

export interface NewEvent extends EventFacts {
  payloads?: Record<string, Uint8Array>;
}

export interface EventRecord extends EventFacts {
  /** The event's place in its run's log, from 1. */
  slot: number;
  createdAt: number;
  payloads?: Payloads;
}

interface Times {
  createdAt: number;
  updatedAt: number;
  startedAt?: number;
  completedAt?: number;
}

export interface RunRecord extends Times {
  runId: string;
  status: Status;
  workflowName: string;
  deploymentId: string;
  specVersion?: number;
  executionContext?: Record<string, unknown>;
  encryptionPublicKey?: string;
  attributes: Attributes;
  errorCode?: string;
  /** When its payloads were removed. */
  expiredAt?: number;
  payloads?: Payloads;
}

export interface StepRecord extends Times {
  stepId: string;
  stepName: string;
  status: Status;
  attempt: number;
  retryAfter?: number;
  specVersion?: number;
  payloads?: Payloads;
}

export interface HookRecord extends HookOwner {
  token: string;
  createdAt: number;
  specVersion?: number;
  isWebhook?: boolean;
  isSystem?: boolean;
  tokenRetentionUntil?: number;
  claimedFrom?: FormerOwner;
  /** Spares a sender the reading of the run. */
  run: RunRecord;
  payloads?: Payloads;
}

export interface WaitRecord extends Times {
  waitId: string;
  status: "waiting" | "completed";
  resumeAt?: number;
  specVersion?: number;
}

export type Resolve = "all" | "none" | "skip-step-inputs";

interface Resolving {
  resolve?: Resolve;
}

export interface Paging {
  cursor?: string;
  limit?: number;
  order?: "asc" | "desc";
}

/** It may be shorter than was asked for, and even empty, while there is more. */
export interface Slice<Item> {
  data: Item[];
  cursor: string | null;
  hasMore: boolean;
  /** The bindings of the index's databases whose runs may be missing. */
  unavailable?: string[];
}

export interface CreateRequest extends Resolving {
  /** Names the request across its retries. */
  key: string;
  event: NewEvent;
  /** Asks for the events after this one. */
  since?: string;
  /** Asks for the events that lie between so many and the new one. */
  eventCount?: number;
  /** Asks for the whole log. */
  preload?: boolean;
}

export interface Created {
  event?: EventRecord;
  run?: RunRecord;
  step?: StepRecord;
  hook?: HookRecord;
  wait?: WaitRecord;
  stepCreated?: true;
  page?: Slice<EventRecord>;
}

export interface NewMessage {
  id: string;
  queueName: string;
  body: Uint8Array;
  /** Where the app is. A run keeps the first that it is given. */
  appUrl?: string;
  idempotencyKey?: string;
  delayMs?: number;
  /** How long the message is worth delivering. */
  lifetimeMs?: number;
  /** It runs one step, and may not replay the workflow. */
  isStep?: boolean;
}

/** One sending of a message. */
export interface Receipt {
  id: string;
  sending: number;
}

/** It is sent as JSON, so that whatever is in front of the app's route can tell which run it is for. */
export interface Delivery extends Receipt {
  runId: string;
  queueName: string;
  attempt: number;
  /** The message in base64 or, if it is large, the blob that holds it. */
  body: string | { blob: number };
  /** The app renews the lease several times in this long, for as long as it is at work. */
  leaseMs: number;
}

export type Outcome = { result: "done" } | { result: "failed" } | { result: "later"; delayMs: number };

export interface Chunks {
  chunks: Uint8Array[];
  /** The index of the first of them. */
  first: number;
  length: number;
  closed: boolean;
}

/** The calls on one run. */
export interface RunCalls {
  create(request: CreateRequest): Created;
  createBatch(request: { key: string; events: NewEvent[] } & Resolving): Answer<Created>[];
  /** With `waitMs`, waits for the run's end. */
  run(request: { waitMs?: number } & Resolving): RunRecord;
  step(request: { stepId: string } & Resolving): StepRecord;
  steps(request: Paging & Resolving): Slice<StepRecord>;
  event(request: { eventId: string } & Resolving): EventRecord;
  events(request: { correlationId?: string } & Paging & Resolving): Slice<EventRecord>;
  hook(request: ({ token: string } | { hookId: string }) & Resolving): HookRecord;
  hooks(request: Paging & Resolving): Slice<HookRecord>;
  blob(request: { blob: number }): Uint8Array;

  enqueue(request: NewMessage): { id: string };
  renew(request: Receipt): void;
  settle(request: Receipt & { outcome: Outcome }): void;

  writeStream(request: { key: string; name: string; chunks: Uint8Array[]; close?: boolean }): void;
  /** A negative `from` counts from the end. With `waitMs`, waits for a chunk or for the stream's end. */
  readStream(request: { name: string; from: number; limit: number; waitMs?: number }): Chunks;
  streams(request: object): string[];
  /** On the object that stands for a shared stream: the run that holds it. The first `candidate` becomes that. */
  locate(request: { candidate?: string; waitMs?: number }): string | undefined;
}

/** The calls that begin at the index. */
export interface IndexCalls {
  findHook(request: ({ token: string } | { hookId: string }) & Resolving): HookRecord;
  listHooks(request: Paging): Slice<HookOwner>;
  listRuns(request: { workflowName?: string; status?: Status[] } & Paging): Slice<Pick<RunRecord, "runId" | "status">>;
}

export type Calls = RunCalls & IndexCalls;
export type RequestOf<Method extends keyof Calls> = Parameters<Calls[Method]>[0];
export type ResultOf<Method extends keyof Calls> = ReturnType<Calls[Method]>;

export interface Call {
  method: string;
  request: unknown;
}

/** Calls that are begun in order and share a commit. Without a run, they are calls on the index. */
export interface Batch {
  runId?: string;
  calls: Call[];
}

/**
 * The calls or the answers of one batch. A response has one frame for each batch, as soon as that has been answered, and
 * `at` is the batch's place in the request. On a socket, the app numbers its frames.
 */
export interface Frame<Item> {
  at: number;
  items: Item[];
}

/** A refusal, or with a status of 500 or more, a failure that may pass. */
export interface Fault {
  status: number;
  code: string;
  message: string;
  runId?: string;
  token?: string;
  claimedByRunId?: string;
  claimedByHookId?: string;
  /** In seconds. */
  retryAfter?: number;
}

export type Answer<Value = unknown> = { value: Value } | { fault: Fault };

const EVENT_ID = /^evnt_(\d{26})$/;

export const eventIdOf = (slot: number): string => `evnt_${String(slot).padStart(26, "0")}`;
export const slotOf = (eventId: string): number | undefined => Number(EVENT_ID.exec(eventId)?.[1]) || undefined;
