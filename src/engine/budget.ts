import { isError } from "../codec/errors.ts";

/**
 * How much one invocation takes on. The first level is the usual one, and each time that a limit is met all the same,
 * the run goes down one. With 30 seconds of CPU, the first suits steps of up to a quarter of a second.
 */
const LEVELS = [
  { attempts: 128, isPatient: false },
  { attempts: 32, isPatient: false },
  { attempts: 8, isPatient: true },
  { attempts: 1, isPatient: true },
] as const;

/** After this many invocations with no limit met, the run goes up a level again. */
const CALM_REFILLS = 32;

/** The rest is left for redirects, which count too. */
const SUBREQUEST_SHARE = 0.9;
const CAUSES_SEARCHED = 5;
const REFUSAL = /too many (subrequests|api requests by single)|subrequest depth limit/i;

/** Whether the platform refused a call that a new invocation would be allowed. It marks these by message alone. */
export function isOverBudget(error: unknown): boolean {
  for (let link = error, depth = 0; isError(link) && depth < CAUSES_SEARCHED; link = link.cause, depth++) {
    if (REFUSAL.test(link.message)) return true;
  }
  return false;
}

/**
 * Cloudflare limits CPU time, subrequests and call depth for each invocation, and all of a run's steps share one. None
 * of these can be read, so work is counted instead, and what does not fit waits for an alarm, which is a new invocation.
 */
export class Budget {
  readonly #maxSubrequests: number;
  readonly #onShortage: () => void;
  #level = 0;
  #calmRefills = 0;
  #attempts = 0;
  #subrequests = 0;
  #refill: PromiseWithResolvers<void> | undefined;

  constructor(maxSubrequests: number, onShortage: () => void) {
    this.#maxSubrequests = maxSubrequests;
    this.#onShortage = onShortage;
  }

  get #allowance(): (typeof LEVELS)[number] {
    return LEVELS[this.#level] ?? LEVELS[0];
  }

  get allowsAttempt(): boolean {
    return !this.isAwaited && this.#attempts < this.#allowance.attempts;
  }

  /** Attempts go in waves: the next waits for this one to end, or for the watchdog, since it may depend on the next. */
  get isPatient(): boolean {
    return this.#allowance.isPatient;
  }

  /** Something that is under way cannot go on before a refill. */
  get isAwaited(): boolean {
    return this.#refill !== undefined;
  }

  /** How many attempts have begun in this invocation. */
  get attempts(): number {
    return this.#attempts;
  }

  spendAttempt(): void {
    this.#attempts++;
  }

  reserveSubrequest(): Promise<void> | undefined {
    const most = Math.max(1, Math.floor((this.#maxSubrequests * SUBREQUEST_SHARE) / 2 ** this.#level));
    if (this.#subrequests >= most) return this.nextRefill().then(() => this.reserveSubrequest());
    this.#subrequests++;
    return undefined;
  }

  nextRefill(): Promise<void> {
    if (this.#refill) return this.#refill.promise;
    const refill = Promise.withResolvers<void>();
    this.#refill = refill;
    this.#onShortage();
    return refill.promise;
  }

  refill(): void {
    if (++this.#calmRefills % CALM_REFILLS === 0) this.#level = Math.max(0, this.#level - 1);
    this.#attempts = 0;
    this.#subrequests = 0;
    this.#refill?.resolve();
    this.#refill = undefined;
  }

  /** A step has now fallen to a limit this many times. */
  narrow(times: number): void {
    this.#calmRefills = 0;
    this.#level = Math.min(Math.max(this.#level, times), LEVELS.length - 1);
  }

  widen(): void {
    this.#level = 0;
  }
}
