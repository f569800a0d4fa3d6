// What the engine and a style of workflow agree on. A style sees an execution and its attempts, and nothing else.
import type { AttributeChanges } from "../codec/names.ts";
import type { Encoded } from "../codec/value.ts";
import type { Ending, Entry, Follower, HookSpec, Label, Limit, RULES, StepOptions } from "../journal/entries.ts";
import type { RunState } from "../journal/state.ts";
import type { Clock, Notice } from "./ports.ts";
import type { Caller, Gate } from "./protocol.ts";

export interface Program {
  /**
   * Pure code acts only through the engine, so its operations are matched by position and a mismatch stalls the run.
   * Other code may do I/O of its own: its operations are matched by label, and it sees only what has been written.
   */
  pure: boolean;
  /** Runs that began on an older version move to this code if it matches their history. */
  followsLatest?: boolean;
  /** Set if its version is known not to load, so that a run which starts it will stall. */
  loadFailure?: string;
  /** The limits on a run with these arguments. Absent if the workflow has none. */
  flowFor?(input: Encoded): Flow;
  /** The workflow's `concurrency` and `throttle`, as they were written. */
  declaration?: object;
  /** Whether a step in a history has no retries. `config` is what its entry has. */
  isAtMostOnce?(name: string, config: unknown): boolean;
  start(execution: Execution): Coroutine;
}

export interface Flow {
  /** In the order in which their places must be taken. */
  limits: Limit[];
  gate?: Gate;
}

/** The workflow function, begun. */
export interface Coroutine {
  /** Takes the deliveries that belong to no operation: an abort, or a request to cancel. */
  receive: Listener;
  /** The execution is over. A coroutine that holds something open must let go of it. */
  close?(): void;
}

export type Listener = (entry: Entry, value: Encoded | undefined) => void;

export interface Continuing {
  status: "continued";
  value: Encoded;
  /** The ids of the abort signals in the value. */
  signals?: string[];
  /** The names of the streams in it. */
  streams?: string[];
}

export type Outcome = (Ending & { value?: Encoded }) | Continuing;

/** One pass of the workflow function over the log. An operation that the log has is replayed, and a new one recorded. */
export interface Execution {
  readonly run: RunContext;
  readonly input: Encoded | undefined;
  /** The workflow's clock: the time of the last entry delivered. */
  readonly now: number;
  /** How many slices have begun: the first, and then one for each delivery. */
  readonly slices: number;
  /** The slice that is running has run before. */
  readonly isReplaying: boolean;
  /** Nothing that the code does counts any more. */
  readonly isOver: boolean;
  readonly hasHooks: boolean;

  step(call: StepCall, listener: Listener): void;
  wait(call: WaitCall, listener: Listener): Handle;
  /** Waits for another run to end. */
  join(runId: string, listener: Listener): Handle;
  hook(call: HookCall, listener: Listener): HookHandle;
  /** Does something once, in the commit that records it. Returns the error that it met, now or back then. */
  effect(name: string, perform: () => void): Encoded | undefined;
  patched(name: string): boolean;
  /** Whether a correction applies at this point of the history. */
  follows(rule: (typeof RULES)[number]): boolean;
  /** The value of a payload, which is not read until the code wants it. */
  valueAt(seq: number | undefined): Encoded | undefined;

  /** Gives the code a promise's outcome in a slice of its own, in the order asked for and before any delivery. */
  inTurn<Result>(work: Promise<Result>): Promise<Result>;
  /** Keeps the watchdog armed while code that may do I/O is doing some. */
  watch(work: Promise<unknown>): void;
  /** Resolves at the first commit at which the condition holds, or when the time is up. */
  until(isReady: () => boolean, waitMs: number): Promise<void>;

  /** Lets running attempts finish, and gives no step that has been asked for so far another one. */
  stopRetrying(error: unknown): void;
  abortAttempts(reason: unknown): void;

  finish(outcome: Outcome): void;
  /** Stalls the run. */
  reject(reason: string): void;
  /** Has the workflow rebuilt from its log. Attempts that are running go on. */
  replay(): void;
}

/** What both workflow code and steps can reach of their run. */
export interface RunContext {
  readonly state: RunState;
  readonly clock: Clock;
  readonly streams: RunStreams;
  readonly signals: RunSignals;
  /** Calls the run itself, without leaving its object. */
  readonly call: Caller;
  announce(notice: Notice): void;
  /** Starts a task at once, outside the caller's scope. */
  detach(task: () => Promise<void>): void;
  /** `op` is the step that sets them, if one does. */
  setAttributes(changes: AttributeChanges, op?: number): void;
  /** Counts a request to the Internet. */
  countSubrequest(): void;
  /** Counts one that must not be refused. Gives a promise if it has to wait for the platform to allow more. */
  reserveSubrequest(): Promise<void> | undefined;
  /** The platform has refused a call. Resolves in a new invocation. */
  refill(): Promise<void>;
}

export interface RunStreams {
  /** Whether a chunk may go into the stream. One that comes after the close is dropped, as a retry's may. */
  accepts(name: string): boolean;
  append(name: string, chunk: Encoded): void;
  /** Appends, and gives a promise if the writer should wait for storage. */
  write(name: string, chunk: Encoded): Promise<void> | undefined;
  close(name: string, error?: string): void;
  /** The stored chunks from an index on, as soon as there is one. Gives none if there never will be. */
  read(name: string, from: number): Promise<Uint8Array[]>;
  isClosed(name: string): boolean;
  /** Notes that the stream's source, or else its sink, is in memory. Returns the function to call when it is done. */
  attach(name: string, source?: Source): () => void;
  /** The stream is being given to someone outside the run, so its source is not stopped when the run completes. */
  share(name: string): void;
}

/** What is being copied into a stream. */
export interface Source {
  /** The step that returned it, and the streams that that step had been given. */
  step?: number;
  reads?: Iterable<string>;
  /** Nobody can read the stream any more. */
  stop(): void;
}

export interface RunSignals {
  /** A step has aborted the signal, which the workflow must learn through the log. */
  deliver(id: string, reason: Encoded): void;
  /** The workflow has aborted the signal, which its followers must be told. */
  raise(id: string, reason: () => Encoded): void;
  /** The step `op` is giving the signal to another run. */
  addFollower(id: string, follower: Follower, op: number): void;
}

export interface Attempt {
  readonly stepId: string;
  /** The step's sequence number. */
  readonly op: number;
  /** Counts from 1. */
  readonly number: number;
  /** When the step, not this attempt, began. */
  readonly startedAt: number;
  readonly signal: AbortSignal;
  /** The attempt has failed, timed out or been cancelled, so whatever it still writes must be dropped. */
  readonly fenced: boolean;
}

export interface Failure {
  error: unknown;
  attempt: Attempt;
  /** How many of its retries the step is to be taken to have used. */
  retries: number;
}

export interface Verdict {
  error: unknown;
  /** Absent if the step has failed for good. */
  retryInMs?: number;
}

export interface StepCall extends Label, StepOptions {
  /** Kept in the log for whoever inspects the run. */
  config?: unknown;
  timeoutMs?: number;
  /** The step has no retries, so a result that was lost could not be had again. */
  isAtMostOnce: boolean;
  /** The size of the encoded input, which the engine fills in. */
  inputBytes?: number;
  /** Not called when the log has the input already. It may set `signals`. */
  encodeInput?(): Encoded | Promise<Encoded>;
  /** Called instead of `encodeInput` when replaying a step whose input held signals. */
  reconnectSignals?(): void;
  /** Called when replaying an unfinished step, so that an input this build cannot read stalls before it costs a retry. */
  checkInput?(input: Encoded | undefined): void;
  /** Those that each attempt needs a place in, in order. What this throws is the step's failure. */
  limitsFor?(input: Encoded | undefined): Limit[];
  run(attempt: Attempt, input: Encoded | undefined): Promise<Encoded>;
  judge(failure: Failure): Verdict | Promise<Verdict>;
}

export interface WaitCall extends Label {
  until: number;
  /** The reading of the clock that `until` was counted from. */
  from?: number;
  /** The code gave a length of time, and not a date. */
  isRelative: boolean;
  /** The type of event that ends the wait before its time. */
  event?: string;
}

export interface HookCall extends Omit<HookSpec, "token" | "custom"> {
  token: string | undefined;
  options: Encoded | Promise<Encoded>;
  /** Checks and transforms a payload that comes from a caller who does not have the hook's schema. */
  validate?(payload: Encoded): Promise<Encoded>;
}

export interface Handle {
  /** Stops listening, and closes the operation if it is still open. */
  dispose(): void;
}

export interface HookHandle extends Handle {
  token: string;
  /** How many payloads the code has taken. `continueAsNew` keeps the rest. */
  taken: number;
}
