import type { Execution } from "../engine/program.ts";

/** When the code last took an interest in a read of a hook. */
export interface Interest {
  /** How many races had ended by then. */
  era: number;
  slice: number;
}

/** Follows the races of one execution, to tell which reads of a hook they may have left behind. */
export class Races {
  readonly #execution: Execution;
  #ended = 0;
  /** Pending promises whose race is over, each with the slice in which it began and the era in which it ended. */
  readonly #losers = new Map<unknown, Interest>();
  /** The last slice in which a payload went to a read that was under no suspicion. */
  #takenIn: number | undefined;
  readonly #harmless = new WeakSet<object>();

  constructor(execution: Execution) {
    this.#execution = execution;
  }

  get moment(): Interest {
    return { era: this.#ended, slice: this.#execution.slices };
  }

  /** Notes a promise that is certainly not an async function which waits for a hook. */
  exempt<Work extends object>(work: Work): Work {
    if (this.#execution.hasHooks) this.#harmless.add(work);
    return work;
  }

  /** `suspects` are the entrants whose reads, if they have any, cannot be seen. */
  follow(outcome: Promise<unknown>, suspects: Promise<unknown>[]): void {
    const { slice } = this.moment;
    const pending = new Set(this.#execution.hasHooks ? suspects.filter((each) => !this.#harmless.has(each)) : []);
    for (const suspect of pending) {
      const forget = (): void => {
        // A loser that came to the hook only after its race shows itself by ending on the payload.
        if (pending.delete(suspect) && this.#losers.delete(suspect) && this.#takenIn === this.moment.slice)
          this.#warn();
      };
      this.#losers.delete(suspect);
      suspect.then(forget, forget);
    }
    const end = (): void => {
      for (const suspect of pending) this.#losers.set(suspect, { slice, era: this.#ended });
      this.#ended++;
    };
    outcome.then(end, end);
  }

  /** Warns if the read that gets a payload began while a race was on, and a loser of that race is still waiting. */
  noteTaken(read: Interest): void {
    const isLeftBehind = this.#losers.values().some(({ slice, era }) => slice <= read.slice && read.era <= era);
    if (isLeftBehind) this.#warn();
    else this.#takenIn = this.moment.slice;
  }

  #warn(): void {
    this.#takenIn = undefined;
    if (!this.#execution.isReplaying) this.#execution.run.announce({ event: "payload_after_race" });
  }
}
