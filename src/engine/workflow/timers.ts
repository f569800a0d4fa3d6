import type { WaitOp } from "../../journal/state.ts";
import type { Loop } from "../loop.ts";
import { offerEvent } from "./inbox.ts";

/** Less than this is the time that reading the clock takes. */
const NOTICEABLE_LAG_MS = 50;

export interface TimerPorts {
  sync(): Promise<void>;
  postpone(wait: WaitOp, ms: number): void;
}

/** The waits of a run: sleeps, and waits for an event with a time limit. */
export class Timers {
  readonly #loop: Loop;
  readonly #ports: TimerPorts;
  readonly #unanchored = new Set<WaitOp>();

  constructor(loop: Loop, ports: TimerPorts) {
    this.#loop = loop;
    this.#ports = ports;
  }

  /** Some wait was counted from a clock that may have stood still, and should not be written before `anchor`. */
  get hasUnanchored(): boolean {
    return this.#unanchored.size > 0;
  }

  addRelative(wait: WaitOp): void {
    this.#unanchored.add(wait);
  }

  /** Lets the clock catch up with the CPU work that came before the new waits, and counts them from there. */
  async anchor(): Promise<void> {
    const waits = [...this.#unanchored];
    await this.#ports.sync();
    this.#recount(waits);
  }

  /** They are about to be written all the same, so the clock as it stands must do. */
  anchorNow(): void {
    if (this.hasUnanchored) this.#recount([...this.#unanchored]);
  }

  #recount(waits: WaitOp[]): void {
    const now = this.#loop.clock.now();
    for (const wait of waits) {
      if (this.#unanchored.delete(wait) && now - wait.at >= NOTICEABLE_LAG_MS)
        this.#ports.postpone(wait, now - wait.at);
    }
  }

  endDue(now: number): void {
    const { timed, paused } = this.#loop.state;
    if (paused) return;
    this.anchorNow();
    const due = [...timed].flatMap((op) => (op.kind === "wait" && op.until <= now ? [op] : []));
    for (const wait of due.sort((a, b) => a.until - b.until)) {
      offerEvent(this.#loop, wait);
      const timedOut = wait.event === undefined ? undefined : true;
      if (wait.endSeq === undefined) this.#loop.record({ type: "done", op: wait.seq, timedOut });
    }
  }
}
