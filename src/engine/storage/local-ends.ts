import { WATCHDOG_MS } from "../duties.ts";
import type { Clock } from "../ports.ts";
import type { Source } from "../program.ts";
import { LOCAL_PREFIX } from "../protocol.ts";

/** The sources and sinks of streams that exist only in this object's memory. None of them keeps it there. */
export class LocalEnds {
  readonly #clock: Clock;
  /** A sink has no `Source`. */
  readonly #ends = new Map<string, Source | undefined>();
  /** Someone outside the run has been given these, so they may outlive it. */
  readonly #shared = new Set<string>();
  #isRunOver = false;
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
  attach(name: string, source?: Source): () => void {
    this.#ends.set(name, source);
    return () => {
      this.#ends.delete(name);
      if (this.#shared.delete(name) && this.#isRunOver) this.#stopAllBut([]);
    };
  }

  noteChunk(name: string): void {
    if (this.#ends.has(name)) this.#usedAt = this.#clock.now();
  }

  share(name: string): void {
    if (this.#ends.has(name)) this.#shared.add(name);
  }

  afterEnd({ keepShared }: { keepShared: boolean }): void {
    this.#isRunOver = true;
    if (!keepShared) this.#shared.clear();
    this.#stopAllBut([]);
  }

  afterContinuing(passedOn: string[]): void {
    this.#stopAllBut(passedOn);
  }

  afterRestart(cut: number): void {
    this.#isRunOver = false;
    this.#stopAllBut([...this.#ends].flatMap(([name, source]) => ((source?.step ?? cut) < cut ? [name] : [])));
  }

  /** Sources that are shared are kept too, and so is whatever a kept one reads. */
  #stopAllBut(names: string[]): void {
    const kept = new Set([...names, ...this.#shared]);
    for (const name of kept) for (const upstream of this.#ends.get(name)?.reads ?? []) kept.add(upstream);
    for (const [name, source] of this.#ends) {
      if (!source || kept.has(name)) continue;
      this.#ends.delete(name);
      source.stop();
    }
  }
}
