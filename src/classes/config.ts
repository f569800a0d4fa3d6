import { type Duration, toMilliseconds } from "../codec/duration.ts";
import { FatalError, isError, RetryableError, StepInterruptedError } from "../codec/errors.ts";
import { lineageOf } from "../codec/stored-errors.ts";

const LONGEST_STEP_NAME = 256;
const LONGEST_DELAY_MS = 365 * 24 * 60 * 60 * 1000;
const BACKOFFS = {
  constant: () => 1,
  linear: (attempt: number) => attempt,
  exponential: (attempt: number) => 2 ** (attempt - 1),
};

type Backoff = keyof typeof BACKOFFS;
type DelayFunction = (input: { ctx: StepContext; error: Error }) => Duration | Promise<Duration>;

export interface StepConfig {
  retries?: { limit?: number; delay?: Duration | DelayFunction; backoff?: Backoff };
  timeout?: Duration;
  sensitive?: "output";
}

export interface ResolvedConfig {
  retries: { limit: number; delay?: Duration; backoff: Backoff };
  timeout: Duration;
  sensitive?: "output";
}

export interface StepContext {
  step: { name: string; count: number };
  attempt: number;
  config: ResolvedConfig;
}

export const DEFAULT_CONFIG = {
  retries: { limit: 5, delay: 10_000, backoff: "exponential" },
  timeout: "10 minutes",
} as const satisfies ResolvedConfig;

export interface Policy {
  config: ResolvedConfig;
  timeoutMs: number;
  delay: Duration | DelayFunction;
}

export function checkStepName(name: unknown): string {
  if (typeof name === "string" && name.length <= LONGEST_STEP_NAME && !/\p{Cc}/u.test(name)) return name;
  const quoted = JSON.stringify(String(name).slice(0, 80));
  throw new TypeError(
    `A step's name must be text of at most ${LONGEST_STEP_NAME} characters with no control characters, not ${quoted}.`,
  );
}

function checkKeys(name: string, given: object, known: string[]): void {
  const unknown = Object.keys(given).find((key) => !known.includes(key));
  if (unknown !== undefined)
    throw new TypeError(`Step "${name}" has the unknown setting "${unknown}". Use ${known.join(", ")}.`);
}

const DEFAULT_POLICY: Policy = { config: DEFAULT_CONFIG, timeoutMs: 600_000, delay: DEFAULT_CONFIG.retries.delay };

export function resolvePolicy(name: string, given: StepConfig | undefined, now: number): Policy {
  if (given === undefined || given === null) return DEFAULT_POLICY;
  const { retries = {}, timeout = DEFAULT_CONFIG.timeout, sensitive } = given;
  const {
    limit = DEFAULT_CONFIG.retries.limit,
    delay = DEFAULT_CONFIG.retries.delay,
    backoff = "exponential",
  } = retries;
  const refuse = (problem: string): Error => new TypeError(`Step "${name}" has a bad setting: ${problem}.`);
  checkKeys(name, given, ["retries", "timeout", "sensitive"]);
  checkKeys(name, retries, ["limit", "delay", "backoff"]);
  if (typeof limit !== "number" || !(limit >= 0)) throw refuse("retries.limit must be a number from 0 up");
  if (!Object.hasOwn(BACKOFFS, backoff))
    throw refuse(`retries.backoff must be one of ${Object.keys(BACKOFFS).join(", ")}`);
  if (sensitive !== undefined && sensitive !== "output") throw refuse('sensitive must be "output"');
  if (typeof delay !== "function") toMilliseconds(delay, now);
  const timeoutMs = toMilliseconds(timeout, now);
  if (timeoutMs === 0) throw refuse("timeout must be above zero");
  const shown = typeof delay === "function" ? { limit, backoff } : { limit, delay, backoff };
  return { config: { retries: shown, timeout, ...(sensitive && { sensitive }) }, timeoutMs, delay };
}

/** Over RPC an error may keep nothing of its class but a name at the front of its message. */
function isNonRetryable(error: unknown): boolean {
  if (!isError(error)) return false;
  const names = [error.name, ...lineageOf(error), /^\w+/.exec(error.message)?.[0]];
  return names.includes("NonRetryableError") || FatalError.is(error);
}

/** How long to wait before the next attempt, or nothing if there is to be none. */
export async function retryDelayMs(
  { config, delay }: Policy,
  ctx: StepContext,
  error: unknown,
  now: () => number,
): Promise<number | undefined> {
  if (ctx.attempt > config.retries.limit || isNonRetryable(error)) return undefined;
  if (StepInterruptedError.is(error)) return 0;
  if (error instanceof RetryableError) return toMilliseconds(error.retryAfter, now());
  const base =
    typeof delay === "function"
      ? await delay({ ctx, error: isError(error) ? error : new Error(String(error)) })
      : delay;
  const baseMs = toMilliseconds(base, now());
  return baseMs && Math.min(baseMs * BACKOFFS[config.retries.backoff](ctx.attempt), LONGEST_DELAY_MS);
}

/** A Durable Object stub that has thrown one of these stays broken, so only a fresh one can succeed. */
export function isBrokenStub(error: unknown): boolean {
  for (let cause = error, depth = 0; isError(cause) && depth < 8; cause = cause.cause, depth++) {
    const { durableObjectReset, retryable, overloaded } = cause as Error & Record<string, unknown>;
    if (durableObjectReset === true || overloaded === true || (retryable === true && cause.name === "Error"))
      return true;
  }
  return false;
}
