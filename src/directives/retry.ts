import { toMilliseconds } from "../codec/duration.ts";
import { FatalError, isError, messageOf, RetryableError, StepInterruptedError } from "../codec/errors.ts";
import type { Attempt, Verdict } from "../engine/program.ts";
import type { StepDefinition, StepPolicy } from "../scope/scope.ts";

const DEFAULT_RETRIES = 3;
const DEFAULT_DELAY_MS = { first: 200, most: 5000 };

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

type CheckedPolicy = ReturnType<typeof checkPolicy>;

function delayMs({ retryDelay }: CheckedPolicy, error: unknown, attempt: number, now: number): number {
  if (StepInterruptedError.is(error)) return 0;
  if (RetryableError.is(error) && error.retryAfter !== undefined) return toMilliseconds(error.retryAfter, now);
  if (retryDelay === undefined) return Math.min(DEFAULT_DELAY_MS.first * 2 ** (attempt - 1), DEFAULT_DELAY_MS.most);
  return toMilliseconds(typeof retryDelay === "function" ? retryDelay(attempt) : retryDelay, now);
}

function isRefusal(error: unknown): boolean {
  return isError(error) && "status" in error && typeof error.status === "number" && error.status < 500;
}

export function judge(
  step: StepDefinition,
  policy: CheckedPolicy,
  error: unknown,
  attempt: Attempt,
  now: number,
): Verdict {
  if (FatalError.is(error) || (step.isBuiltIn && isRefusal(error))) return { error };
  const fatal = (outcome: string): Verdict => ({
    error: new FatalError(`Step "${step.id}" ${outcome}: ${messageOf(error)}`, { cause: error }),
  });
  if (isError(error) && error.name === "AbortError") return fatal("was aborted");
  const { maxRetries } = policy;
  if (attempt.number > maxRetries) return fatal(`failed after ${maxRetries} ${maxRetries === 1 ? "retry" : "retries"}`);
  try {
    return { error, retryInMs: delayMs(policy, error, attempt.number, now) };
  } catch (problem) {
    return fatal(`cannot be retried, as its delay is unusable (${messageOf(problem)})`);
  }
}
