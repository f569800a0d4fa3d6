import { withCauses } from "../codec/causes.ts";
import { toMilliseconds } from "../codec/duration.ts";
import {
  awaitsSetting,
  FatalError,
  isError,
  messageOf,
  RetryableError,
  StepInterruptedError,
} from "../codec/errors.ts";
import { safeMessageOf } from "../codec/value.ts";
import type { Failure, Verdict } from "../engine/program.ts";
import type { StepDefinition, StepPolicy } from "../scope/scope.ts";

const DEFAULT_RETRIES = 3;
const DEFAULT_DELAY_MS = { first: 200, most: 5000 };
const SETTING_DELAY_MS = { first: 1000, most: 10 * 60_000 };
const LONGEST_ASKED_DELAY_MS = 3_600_000;

/**
 * Library steps that are safe to repeat, and whose `maxRetries = 0` says only that they retry refused requests
 * themselves. They cannot retry an attempt that is cut off, so those get the default number of retries.
 */
const SELF_RETRYING = /^step\/\/@ai-sdk\/workflow\/.*\/\/do(Stream|Generate)Step$/;

/** Read when the step is called, so that a wrong setting fails that call and not some later retry. */
export function checkPolicy(
  id: string,
  { maxRetries = DEFAULT_RETRIES, timeout, retryDelay }: StepPolicy,
  now: number,
) {
  if (!(Number.isInteger(maxRetries) && maxRetries >= 0) && maxRetries !== Number.POSITIVE_INFINITY) {
    throw new FatalError(`maxRetries of ${id} must be a whole number from 0 up, not ${JSON.stringify(maxRetries)}.`);
  }
  if (retryDelay !== undefined && typeof retryDelay !== "function") toMilliseconds(retryDelay, now);
  const timeoutMs = timeout === undefined ? undefined : toMilliseconds(timeout, now);
  if (timeoutMs === 0) throw new FatalError(`timeout of ${id} must be above zero. Leave it unset for no timeout.`);
  return { maxRetries, retryDelay, timeoutMs };
}

export type CheckedPolicy = ReturnType<typeof checkPolicy>;

/** What the AI SDK puts on the error of an HTTP call, and the runtime on that of a lost connection. */
interface CallFailure extends Error {
  statusCode?: number;
  responseHeaders?: Record<string, string | undefined>;
  retryable?: boolean;
}

/** The run's object stopped, or a response that had begun well broke off. */
function wasCutOff(error: unknown): boolean {
  return (
    StepInterruptedError.is(error) ||
    withCauses(error).some(({ statusCode, retryable }: CallFailure) => statusCode === 200 || retryable === true)
  );
}

/** The wait that a server asked for in `Retry-After`, which holds seconds or a date. */
function askedDelayMs(error: unknown, now: number): number {
  const asked = withCauses(error)
    .map(({ responseHeaders }: CallFailure) => responseHeaders?.["retry-after"])
    .find((header) => typeof header === "string");
  if (!asked) return 0;
  const ms = Number.isNaN(Number(asked)) ? Date.parse(asked) - now : Number(asked) * 1000;
  return ms > 0 ? Math.min(ms, LONGEST_ASKED_DELAY_MS) : 0;
}

function delayMs(policy: CheckedPolicy, error: unknown, attempt: number, now: number): number {
  if (StepInterruptedError.is(error)) return 0;
  if (RetryableError.is(error) && error.retryAfter !== undefined) return toMilliseconds(error.retryAfter, now);
  return Math.max(plannedDelayMs(policy, attempt, now), askedDelayMs(error, now));
}

function plannedDelayMs({ retryDelay }: CheckedPolicy, attempt: number, now: number): number {
  if (retryDelay === undefined) return Math.min(DEFAULT_DELAY_MS.first * 2 ** (attempt - 1), DEFAULT_DELAY_MS.most);
  return toMilliseconds(typeof retryDelay === "function" ? retryDelay(attempt) : retryDelay, now);
}

function isRefusal(error: unknown): boolean {
  return isError(error) && "status" in error && typeof error.status === "number" && error.status < 500;
}

/** The stack is that of what the step threw, as the engine's own frames would say nothing of where it failed. */
function giveUp(outcome: string, cause: unknown): FatalError {
  const error = new FatalError(`${outcome}: ${safeMessageOf(cause)}`, { cause });
  if (isError(cause) && typeof cause.stack === "string" && cause.stack !== "") error.stack = cause.stack;
  return error;
}

export function judge(step: StepDefinition, policy: CheckedPolicy, { error, retries }: Failure, now: number): Verdict {
  if (FatalError.is(error) || (step.isBuiltIn && isRefusal(error))) return { error };
  if (step.isBuiltIn && awaitsSetting(error)) {
    return { error, retryInMs: Math.min(SETTING_DELAY_MS.first * 2 ** retries, SETTING_DELAY_MS.most) };
  }
  const fatal = (outcome: string): Verdict => ({ error: giveUp(`Step "${step.id}" ${outcome}`, error) });
  if (isError(error) && error.name === "AbortError") return fatal("was aborted");
  const allowed = SELF_RETRYING.test(step.id) && wasCutOff(error) ? DEFAULT_RETRIES : policy.maxRetries;
  if (retries >= allowed) return fatal(`failed after ${retries} ${retries === 1 ? "retry" : "retries"}`);
  try {
    return { error, retryInMs: delayMs(policy, error, retries + 1, now) };
  } catch (problem) {
    return fatal(`cannot be retried, as its delay is unusable (${messageOf(problem)})`);
  }
}
