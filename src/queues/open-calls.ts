import type { Clock } from "../engine/ports.ts";

/** A place that is given back within this time is a sign that the line moves, and no call is kept open for longer. */
const PATIENCE_MS = 500;
const LONGEST_LINE = 100;

/**
 * Calls that are left unanswered for a moment, because their turn is near. A place that goes out in a reply saves an
 * alarm, a call and three commits, which in a line that moves fast are most of the work.
 */
export class OpenCalls {
  readonly #clock: Clock;
  readonly #byRun = new Map<string, { answered: Promise<void>; answer(): void }>();
  #movedAt = Number.NEGATIVE_INFINITY;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get isEmpty(): boolean {
    return this.#byRun.size === 0;
  }

  noteReturn(heldSince: number, now: number): void {
    if (now - heldSince < PATIENCE_MS) this.#movedAt = now;
  }

  isTurnNear(waiting: number, now: number): boolean {
    return waiting <= LONGEST_LINE && now - this.#movedAt < PATIENCE_MS;
  }

  /** A repeat of a call is answered together with the first, since either may be the one that the run hears. */
  keep(runId: string): Promise<void> {
    const kept = this.#byRun.get(runId);
    if (kept) return kept.answered;
    const { promise, resolve } = Promise.withResolvers<void>();
    const answer = (): void => {
      cancelTimer();
      this.#byRun.delete(runId);
      resolve();
    };
    const cancelTimer = this.#clock.after(PATIENCE_MS, answer);
    this.#byRun.set(runId, { answered: promise, answer });
    return promise;
  }

  /** Returns whether the run had a call open. */
  answer(runId: string): boolean {
    const kept = this.#byRun.get(runId);
    kept?.answer();
    return kept !== undefined;
  }
}
