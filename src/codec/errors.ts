import { type Duration, toDeadline } from "./duration.ts";

export function isError(value: unknown): value is Error {
  return value instanceof Error || Object.prototype.toString.call(value) === "[object Error]";
}

export function messageOf(thrown: unknown): string {
  try {
    if (isError(thrown)) return String(thrown.message);
    return typeof thrown === "object" ? JSON.stringify(thrown).slice(0, 1000) : String(thrown);
  } catch {
    return "a value that is not an Error was thrown";
  }
}

/** Matches by name as well as class, since an error may come from another copy of a library. */
function matcher<T extends Error>(name: string, type: () => abstract new (...args: never[]) => T) {
  return (value: unknown): value is T => value instanceof type() || (isError(value) && value.name === name);
}

/** Thrown from a step, ends it with no retry. A step that runs out of retries fails with one too. */
export class FatalError extends Error {
  override name = "FatalError";
  readonly fatal = true;

  static is(value: unknown): value is FatalError {
    return isError(value) && (value.name === "FatalError" || ("fatal" in value && value.fatal === true));
  }
}

export interface RetryableErrorOptions extends ErrorOptions {
  /** How long to hold the next attempt back. One second by default. */
  retryAfter?: Duration;
}

/** Thrown from a step, asks for the next attempt to wait. It counts against `maxRetries`. */
export class RetryableError extends Error {
  override name = "RetryableError";
  retryAfter: Date;

  constructor(message: string, options: RetryableErrorOptions = {}) {
    super(message, options);
    this.retryAfter = new Date(toDeadline(options.retryAfter ?? 1000, Date.now()));
  }

  static is = matcher("RetryableError", (): typeof RetryableError => RetryableError);
}

export class WorkflowError extends Error {
  override name = "WorkflowError";
  static is = matcher("WorkflowError", (): typeof WorkflowError => WorkflowError);
}

export class WorkflowRuntimeError extends WorkflowError {
  override name = "WorkflowRuntimeError";
  static override is = matcher("WorkflowRuntimeError", (): typeof WorkflowRuntimeError => WorkflowRuntimeError);
}

/** A value that cannot be stored. Trying again would not help, so a step that meets one is not retried. */
export class SerializationError extends WorkflowError {
  override name = "SerializationError";
  readonly fatal = true;
  readonly code: "unsupported" | "too_large" | "too_deep";

  constructor(message: string, options: ErrorOptions & { code?: SerializationError["code"] } = {}) {
    super(message, options);
    this.code = options.code ?? "unsupported";
  }

  static override is = matcher("SerializationError", (): typeof SerializationError => SerializationError);
}

/** A request that was refused, with the HTTP status that says why. */
export class WorkflowWorldError extends WorkflowError {
  override name = "WorkflowWorldError";
  status: number | undefined;
  code: string | undefined;

  constructor(message: string, options: ErrorOptions & { status?: number; code?: string } = {}) {
    super(message, options);
    this.status = options.status;
    this.code = options.code;
  }

  static override is = matcher("WorkflowWorldError", (): typeof WorkflowWorldError => WorkflowWorldError);
}

export const invalid = (message: string): Error => new WorkflowWorldError(message, { status: 400, code: "malformed" });
export const notFound = (message: string): Error => new WorkflowWorldError(message, { status: 404, code: "not_found" });

/** The refusal stands until someone has put a setting of the Worker's back, and then all goes on. */
export const awaitsSetting = (error: unknown): boolean =>
  isError(error) && ["encryption_key", "jurisdiction"].includes(Reflect.get(error, "code"));

export class EntityConflictError extends WorkflowWorldError {
  override name = "EntityConflictError";

  constructor(message: string) {
    super(message, { status: 409, code: "conflict" });
  }

  static override is = matcher("EntityConflictError", (): typeof EntityConflictError => EntityConflictError);
}

export class WorkflowRunNotFoundError extends WorkflowError {
  override name = "WorkflowRunNotFoundError";
  readonly status = 404;
  readonly code = "run_not_found";
  runId: string;

  constructor(runId: string) {
    super(`There is no run ${JSON.stringify(runId)}. It may have been deleted, or have passed its retention.`);
    this.runId = runId;
  }

  static override is = matcher(
    "WorkflowRunNotFoundError",
    (): typeof WorkflowRunNotFoundError => WorkflowRunNotFoundError,
  );
}

export class WorkflowRunFailedError extends WorkflowError {
  override name = "WorkflowRunFailedError";
  readonly fatal = true;
  runId: string;
  errorCode: string | undefined;

  constructor(runId: string, cause: unknown, options: { errorCode?: string } = {}) {
    super(`Run ${runId} failed: ${messageOf(cause)}`, { cause });
    this.runId = runId;
    this.errorCode = options.errorCode;
  }

  static override is = matcher("WorkflowRunFailedError", (): typeof WorkflowRunFailedError => WorkflowRunFailedError);
}

export class WorkflowRunCancelledError extends WorkflowError {
  override name = "WorkflowRunCancelledError";
  readonly fatal = true;
  runId: string;
  cancelReason: string | undefined;

  constructor(runId: string, cancelReason?: string) {
    super(`Run ${runId} was cancelled${cancelReason ? `: ${cancelReason}` : "."}`);
    this.runId = runId;
    this.cancelReason = cancelReason;
  }

  static override is = matcher(
    "WorkflowRunCancelledError",
    (): typeof WorkflowRunCancelledError => WorkflowRunCancelledError,
  );
}

export class WorkflowNotRegisteredError extends WorkflowRuntimeError {
  override name = "WorkflowNotRegisteredError";
  readonly status = 404;
  readonly code = "workflow_not_found";
  workflowName: string;

  constructor(workflowName: string, likelyCause = "") {
    super(`No workflow ${JSON.stringify(workflowName)} is registered. ${likelyCause}`.trimEnd());
    this.workflowName = workflowName;
  }

  static override is = matcher(
    "WorkflowNotRegisteredError",
    (): typeof WorkflowNotRegisteredError => WorkflowNotRegisteredError,
  );
}

export class HookNotFoundError extends WorkflowError {
  override name = "HookNotFoundError";
  readonly status = 404;
  readonly code = "hook_not_found";
  token: string;

  constructor(token: string) {
    super("No hook is waiting on this token. It may not have been created yet, or its run may have moved on.");
    this.token = token;
  }

  static override is = matcher("HookNotFoundError", (): typeof HookNotFoundError => HookNotFoundError);
}

export class HookConflictError extends WorkflowError {
  override name = "HookConflictError";
  readonly status = 409;
  readonly code = "hook_conflict";
  token: string;
  conflictingRunId: string | undefined;

  constructor(token: string, conflictingRunId?: string) {
    super(`The token ${JSON.stringify(token)} is held by ${conflictingRunId ?? "another run"}.`);
    this.token = token;
    this.conflictingRunId = conflictingRunId;
  }

  static override is = matcher("HookConflictError", (): typeof HookConflictError => HookConflictError);
}

export class HookForceClaimedError extends WorkflowError {
  override name = "HookForceClaimedError";
  token: string;
  claimedByRunId: string;
  claimedByHookId: string | undefined;

  constructor(token: string, claimedByRunId: string, claimedByHookId?: string) {
    super(`The token ${JSON.stringify(token)} was taken over by ${claimedByRunId}.`);
    this.token = token;
    this.claimedByRunId = claimedByRunId;
    this.claimedByHookId = claimedByHookId;
  }

  static override is = matcher("HookForceClaimedError", (): typeof HookForceClaimedError => HookForceClaimedError);
}

/** An attempt or a wait ran out of time. */
export class WorkflowTimeoutError extends WorkflowError {
  override name = "WorkflowTimeoutError";

  constructor(timeoutMs: number) {
    super(`Execution timed out after ${timeoutMs}ms`);
  }

  static override is = matcher("WorkflowTimeoutError", (): typeof WorkflowTimeoutError => WorkflowTimeoutError);
}

/** The run's object stopped during an attempt, so whether the attempt had its effect is unknown. */
export class StepInterruptedError extends WorkflowError {
  override name = "StepInterruptedError";

  constructor(attempt: number) {
    super(`Attempt ${attempt} was cut off by a crash, a deploy or a reset of the run's object.`);
  }

  static override is = matcher("StepInterruptedError", (): typeof StepInterruptedError => StepInterruptedError);
}
