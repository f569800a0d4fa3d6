// What the engine and a style of workflow agree on.
import type { Encoded } from "../codec/value.ts";
import type { Ending, Entry, HookSpec, Label, StepOptions } from "../journal/entries.ts";
import type { Execution } from "./execution.ts";

export interface Program {
  /**
   * Pure code acts only through the engine, so its operations are matched by position and a mismatch stalls the run.
   * Other code may do I/O of its own: its operations are matched by label, and it sees only what has been written.
   */
  pure: boolean;
  start(execution: Execution): Session;
}

export interface Session {
  /** Takes the deliveries that belong to no operation: an abort, or a request to cancel. */
  receive: Listener;
  /** The execution is over. A session that holds something open must let go of it. */
  close?(): void;
}

export type Listener = (entry: Entry, value: Encoded | undefined) => void;

export type Outcome = (Ending & { value?: Encoded }) | { status: "continued"; value: Encoded };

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

export interface Verdict {
  error: unknown;
  /** Absent if the step has failed for good. */
  retryInMs?: number;
}

export interface StepCall extends Label, StepOptions {
  /** Kept in the log for whoever inspects the run. */
  config?: unknown;
  timeoutMs?: number;
  /** The size of the encoded input, which the engine fills in. */
  inputBytes?: number;
  /** Not called when the log has the input already. It may set `signals`. */
  encodeInput?(): Encoded | Promise<Encoded>;
  /** Called instead of `encodeInput` when replaying a step whose input held signals. */
  reconnectSignals?(): void;
  /** Called when replaying an unfinished step, so that an input this build cannot read stalls before it costs a retry. */
  checkInput?(input: Encoded | undefined): void;
  run(attempt: Attempt, input: Encoded | undefined): Promise<Encoded>;
  judge(error: unknown, attempt: Attempt): Verdict | Promise<Verdict>;
}

export interface WaitCall extends Label {
  until: number;
  /** The reading of the clock that `until` was counted from. */
  from?: number;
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
