// The calls that a run's object answers. During a deploy, caller and object can be of different builds, so: add only
// optional fields, ignore unknown ones, and never change what a method or a field means.
import type { Attributes } from "../codec/names.ts";
import { decode, type Encoded } from "../codec/value.ts";
import type { Ending, Entry, Header, HookRef, Limit, QueueName, Watcher } from "../journal/entries.ts";
import type { EventView } from "../journal/events.ts";
import type { RunFilter } from "../journal/filter.ts";
import type { HookView, RunView, StepView } from "../journal/views.ts";

/** Names one request across its retries. */
interface Keyed {
  key: string;
}

interface Deferrable {
  /** The caller is itself a run. Going on from an alarm keeps a chain of runs under the limit on call depth. */
  defer?: boolean;
}

/** No call is held open longer, so a caller that has gone away is soon forgotten. */
export const LONGEST_WAIT_MS = 20_000;

interface Waiting {
  /** How long to hold the call open for something to report. */
  waitMs?: number;
  /** The caller is in the same object, so it cannot go away unnoticed. */
  isLocal?: boolean;
}

export interface PageRequest {
  cursor?: string;
  limit?: number;
  order?: "asc" | "desc";
}

export interface Page<Item> {
  data: Item[];
  cursor: string | null;
  hasMore: boolean;
}

export interface CreateRequest extends Keyed, Deferrable, Omit<Header, "createdAt" | "idBase" | "requestId" | "shard"> {
  input: Encoded;
  attributes: Attributes;
  /** Of the code that chose the arguments. By default, the newest that the object has. */
  version?: string;
  /** An earlier try failed, perhaps because the workflow's first lines killed the object. */
  isRetry?: boolean;
  /** The arguments hold streams or signals that the caller has yet to connect to this very run. */
  hasLiveParts?: boolean;
  /** The run's id was derived, so other requests may ask for the same one. */
  isNamed?: boolean;
  /** It comes from the workflow's gate. */
  isAdmitted?: true;
}

/** For a singleton or a debounced workflow, it may be another run than the one that was asked for. */
export interface StartedRun {
  created: boolean;
  runId?: string;
  instanceId?: string;
}

/** A queue that decides which run a start comes to. */
export interface Gate extends QueueName {
  mode?: "skip" | "cancel";
  waitMs?: number;
  maxWaitMs?: number;
}

export interface ExchangeRequest {
  runId: string;
  limit: Limit;
  /** The run is on the newest version, so its limit is the present one. */
  isNewest: boolean;
  priority: number;
  /** The runs and steps that wait for this run's end. */
  awaitedBy: string[];
  asks: { ticket: string; holder: string }[];
  leaves: { ticket: string; isUsed?: true }[];
}

export interface QueueView extends QueueName {
  /** Absent if the limit has been removed. */
  limit?: number;
  perMs?: number;
  holding: number;
  waiting: number;
  /** The first few of each. */
  holders: { runId: string; since: number }[];
  next: { runId: string; since: number; priority: number }[];
  isDeadlocked: boolean;
}

/** The calls that a queue's object answers. */
export interface QueueApi {
  exchange(request: ExchangeRequest): { granted: string[]; isDeadlocked?: true };
  /** With `onward`, this is the gate of one run id, and that is the workflow's. */
  enter(request: { gate: Gate; create: CreateRequest; onward?: Gate }): StartedRun;
  /** Gives nothing for a queue that is empty. */
  describeQueue(request: Nothing): QueueView | undefined;
}

export interface TokenRequest {
  token: string;
  /** The claim that the index has for the token, which proves to the run that its claim succeeded. */
  claim?: number;
}

export interface ResumeRequest extends TokenRequest, Keyed, Deferrable {
  payload: Encoded;
  /** "webhook" reaches webhooks only. "unchecked" reaches plain hooks only, through their schema. */
  via?: "webhook" | "unchecked";
}

export interface FoundHook extends HookView {
  manual: boolean;
}

/** A step's id, or the label of a class-style operation. */
export type RestartPoint = string | { name: string; count?: number; type?: "do" | "sleep" | "waitForEvent" };

/** The key is the id of the job. */
export interface BulkRequest extends Keyed {
  action: "cancel" | "restart" | "retry" | "upgrade" | "delete";
  filter: RunFilter;
  /** When the job began. */
  beganAt: number;
  /** A retry goes on with the newest version, if that matches the history. */
  upgrade?: boolean;
  /** A retry may repeat steps that have had their effect. */
  force?: boolean;
}

export interface RunResult {
  /** Absent if the run does not exist. */
  ending?: Ending;
  value?: Encoded;
}

export interface StreamPage {
  /** The chunks from `first` on, packed. */
  chunks: Uint8Array;
  first: number;
  /** How many chunks the stream has. */
  length: number;
  /** No more will be written. */
  done: boolean;
  error?: string;
}

/** A run's log with its values, in a form that JSON can carry. */
export interface History {
  format: number;
  entries: Entry[];
  /** Base64, by blob key. */
  blobs: Record<string, string>;
}

type Nothing = Record<string, never>;

export interface RunApi {
  create(request: CreateRequest): StartedRun;
  /** With `waitMs`, waits for the run's end. `awaiters` names the step that does so, and its run. */
  describe(request: Waiting & { awaiters?: string[] }): RunView;
  blob(request: { key: number }): Uint8Array;
  steps(request: PageRequest): Page<StepView>;
  step(request: { stepId: string }): StepView;
  events(request: PageRequest & Waiting & { correlationId?: string; after?: number }): Page<EventView> & {
    ended: boolean;
  };
  event(request: { eventId: string }): EventView;
  /** One page of the raw log. A class-style run gives only its first entry, since its log is never checked. */
  entries(request: { after: number }): { format: number; entries: Entry[]; hasMore: boolean };

  hooks(request: PageRequest): Page<HookView>;
  hook(request: TokenRequest | { hookId: string }): FoundHook;
  resume(request: ResumeRequest): HookView | undefined;
  reply(request: { to: string; response: Encoded }): void;
  awaitReply(request: { to: string } & Waiting): { response?: Encoded; ended: boolean };
  /** Whether the claim stands. With `evictFor` it is given up, and `evicted` is the hook that had it. */
  holds(request: { token: string; claim: number; evictFor?: HookRef }): { stands: boolean; evicted?: HookRef };
  sendEvent(request: { type: string; payload: Encoded } & Keyed & Deferrable): void;
  abort(request: { id: string; reason: Encoded } & Keyed & Deferrable): void;
  /** The caller's waits with an id below `since` are of earlier generations, and need no answer. */
  watch(request: Watcher & { since?: string }): RunResult | undefined;
  notify(request: { waitId: string } & RunResult): void;

  /** With `strict`, a run that is cancelled already is a conflict too. */
  cancel(request: { graceful?: boolean; reason?: string; strict?: boolean } & Keyed & Deferrable): void;
  pause(request: Keyed): void;
  unpause(request: Keyed & Deferrable): void;
  restart(request: { from?: RestartPoint } & Keyed & Deferrable): void;
  /** Moves the run to the newest version, if that matches its history. */
  upgrade(request: Keyed & Deferrable): { version?: string };
  delete(request: Keyed): void;
  /** Takes the action if the run matches the filter. */
  bulk(request: BulkRequest): "done" | "skipped";
  /** Ends sleeps early, and starts a run that is waiting for its time. */
  wake(request: { waitIds?: string[] } & Keyed): { stoppedCount: number };
  /** Starts a run that is waiting for its time, and leaves one that has started alone. */
  begin(request: Nothing): void;
  /** Returns whether the run will report to that database from now on, beginning at once, and clear the first. */
  relist(request: { createdAt: number; shard: number }): boolean;

  /** Gives nothing if there is no such run, which declines them all. */
  grant(request: { tickets: string[] }): { declined: string[] } | undefined;
  /** Gives a debounced run new arguments and a new time. Gives nothing if it has started. */
  supersede(request: {
    create: CreateRequest;
    waitMs: number;
    maxWaitMs?: number;
  }): Pick<Header, "runId" | "instanceId"> | undefined;

  streams(request: Nothing): { name: string; length: number; done: boolean }[];
  writeStream(
    request: { name: string; chunks: Encoded[]; close?: boolean; error?: string } & Keyed,
  ): { isUnwanted: true } | undefined;
  /** A negative `from` counts from the end. `reader` lets `releaseReader` end the wait. */
  readStream(request: { name: string; from: number; limit: number; reader?: string } & Waiting): StreamPage;
  releaseReader(request: { reader: string }): void;
}

export type RunMethod = keyof RunApi;
export type Method = RunMethod | keyof QueueApi;
export type RequestOf<M extends Method> = Parameters<(RunApi & QueueApi)[M]>[0];
export type ResultOf<M extends Method> = ReturnType<(RunApi & QueueApi)[M]>;
export type Caller = <M extends Method>(method: M, request: RequestOf<M>) => Promise<ResultOf<M>>;

/** Errors travel as values, so that they keep their class and cannot be mistaken for a failure of the call itself. */
export type Reply = { value: unknown } | { error: Encoded } | { unknownMethod: true };

/** The object is of another build. That passes when the deploy is over, so the call is worth trying again. */
export class UnknownMethodError extends Error {
  override name = "UnknownMethodError";
  readonly retryable = true;

  constructor(method: string) {
    super(`The run's object does not know the call "${method}". Try again when the deploy has reached it.`);
  }
}

export function unwrap<M extends Method>(method: M, reply: Reply): ResultOf<M> {
  if ("error" in reply) throw decode(reply.error);
  if ("unknownMethod" in reply) throw new UnknownMethodError(method);
  return reply.value as ResultOf<M>;
}

/** Streams that carry a `ReadableStream` value have this before their name, and are left out of lists. */
export const VALUE_STREAM_PREFIX = "$value:";

/** A value stream that its sender is still writing. A sender that is silent for several heartbeats has gone. */
export const UPLOAD_PREFIX = `${VALUE_STREAM_PREFIX}upload:`;
export const UPLOAD_HEARTBEAT_MS = 20_000;

/** A value stream whose source or sink is in the memory of the run's own object, and is lost with that. */
export const LOCAL_PREFIX = `${VALUE_STREAM_PREFIX}local:`;
