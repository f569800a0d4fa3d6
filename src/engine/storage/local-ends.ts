import { WATCHDOG_MS } from "../duties.ts";
import type { Clock } from "../ports.ts";
import { LOCAL_PREFIX } from "../protocol.ts";

interface End {
  stop(): void;
  /** Someone outside the run has been given the stream, so it may outlive the run. */
  isShared: boolean;
}

/** The sources and sinks of streams that exist only in this object's memory. None of them keeps it there. */
export class LocalEnds {
  readonly #clock: Clock;
  readonly #ends = new Map<string, End>();
  #usedAt = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get isActive(): boolean {
    return this.#ends.size > 0 && this.#clock.now() - this.#usedAt < WATCHDOG_MS;
  }

  has(name: string): boolean {
    return this.#ends.has(name);
  }

  /** Whether the stream had an end here, and no longer has. */
  isLost(name: string): boolean {
    return name.startsWith(LOCAL_PREFIX) && !this.#ends.has(name);
  }

  /** Returns the function to call when the end is finished with. */
  attach(name: string, stop: () => void): () => void {
    this.#ends.set(name, { stop, isShared: false });
    return () => void this.#ends.delete(name);
  }

  noteChunk(name: string): void {
    if (this.#ends.has(name)) this.#usedAt = this.#clock.now();
  }

  share(name: string): void {
    const end = this.#ends.get(name);
    if (end) end.isShared = true;
  }

  stopAll({ keepShared }: { keepShared: boolean }): void {
    for (const [name, { stop, isShared }] of this.#ends) {
      if (keepShared && isShared) continue;
      this.#ends.delete(name);
      stop();
    }
  }
}
