import type { Budget } from "../budget.ts";
import type { Loop } from "../loop.ts";
import type { StepCall } from "../program.ts";

/** The isolate has 128 MB for all of its runs, and a running step holds its input decoded. */
const LIVE_INPUT_BYTES = 16 * 1024 * 1024;

/** Bodies that start together run without a break in which the watchdog could refill the CPU time. */
const BATCH = { first: 16, growth: 4, targetMs: 4000 };

/** Says whether a step may have an attempt now. Whatever limits attempts is here. */
export class Admission {
  readonly #loop: Pick<Loop, "state">;
  readonly #budget: Budget;
  readonly #maxLive: number;
  #live = 0;
  #liveInputBytes = 0;
  #batchSize: number = BATCH.first;
  #starting = 0;

  constructor(loop: Pick<Loop, "state">, budget: Budget, maxLive: number) {
    this.#loop = loop;
    this.#budget = budget;
    this.#maxLive = maxLive;
  }

  allows(seq: number, call: StepCall): boolean {
    return this.#budget.allowsAttempt && this.#hasRoom(seq, call);
  }

  /** Whether a new invocation is all that the step lacks, and should be asked for now. */
  needsRefill(seq: number, call: StepCall): boolean {
    const { allowsAttempt, isPatient } = this.#budget;
    return !allowsAttempt && (!isPatient || this.#live === 0) && this.#hasRoom(seq, call);
  }

  #hasRoom(seq: number, { inputBytes = 0 }: StepCall): boolean {
    const { paused, claiming } = this.#loop.state;
    if (paused || this.#live >= this.#maxLive || this.#starting >= this.#batchSize) return false;
    if (this.#live > 0 && this.#budget.isSolitary) return false;
    if (this.#liveInputBytes > 0 && this.#liveInputBytes + inputBytes > LIVE_INPUT_BYTES) return false;
    // A step must not act on the strength of a token that may turn out to be another run's.
    const [firstClaim] = claiming;
    return firstClaim === undefined || seq < firstClaim.seq;
  }

  enter({ inputBytes = 0 }: StepCall): void {
    this.#live++;
    this.#liveInputBytes += inputBytes;
    this.#starting++;
    this.#budget.spendAttempt({ alone: this.#live === 1 });
  }

  leave({ inputBytes = 0 }: StepCall): void {
    this.#live--;
    this.#liveInputBytes -= inputBytes;
  }

  /** A batch has started. If it was timed, the next is sized to take a few seconds at most. */
  noteStarted(count: number, tookMs?: number): void {
    this.#starting -= count;
    if (tookMs === undefined) return;
    const fitting = Math.floor((count * BATCH.targetMs) / Math.max(tookMs, 1));
    this.#batchSize = Math.max(1, Math.min(fitting, Math.max(this.#batchSize, count * BATCH.growth)));
  }

  /** The fan-out is over, and the next may be of quite different steps. */
  reset(): void {
    this.#batchSize = BATCH.first;
    this.#budget.widen();
  }
}
