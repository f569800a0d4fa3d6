/**
 * How much one invocation takes on. The first level is the usual one, and each time that a limit is met all the same,
 * the run goes down one. With 30 seconds of CPU, the first suits steps of a tenth of a second.
 */
const LEVELS = [
  { attempts: 256, isPatient: false },
  { attempts: 32, isPatient: false },
  { attempts: 8, isPatient: true },
  { attempts: 1, isPatient: true },
] as const;

/** After this many invocations with no limit met, the run goes up a level again. */
const CALM_REFILLS = 32;

/** The rest is left for redirects, which count too. */
const SUBREQUEST_SHARE = 0.9;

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

  /** Each attempt runs by itself, so that the one at fault shows. Steps that need each other wait for the next level. */
  get isSolitary(): boolean {
    return this.#level === LEVELS.length - 1;
  }

  /** Something that is under way cannot go on before a refill. */
  get isAwaited(): boolean {
    return this.#refill !== undefined;
  }

  /** No attempt has begun in this invocation. */
  get isFresh(): boolean {
    return this.#attempts === 0;
  }

  /** Between the steps of a sequence the watchdog gets its turn, so one that is `alone` counts for less. */
  spendAttempt({ alone }: { alone: boolean }): void {
    this.#attempts += alone && this.#level === 0 ? 0.5 : 1;
  }

  countSubrequest(): void {
    this.#subrequests++;
  }

  reserveSubrequest(): Promise<void> | undefined {
    const most = Math.max(1, Math.floor((this.#maxSubrequests * SUBREQUEST_SHARE) / 2 ** this.#level));
    if (this.isAwaited || this.#subrequests >= most) return this.nextRefill().then(() => this.reserveSubrequest());
    this.countSubrequest();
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
