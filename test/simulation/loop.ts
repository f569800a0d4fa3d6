// A deterministic event loop on a fake clock. Loading it replaces the process's timers, clock and randomness.
import { createHash } from "node:crypto";

interface Task {
  at: number;
  action: (() => void) | undefined;
}

const drainPromiseJobs = () => new Promise(setImmediate);

export class Loop {
  now = Date.UTC(2030, 0, 1);
  /** Called when a task and all the promise jobs that it led to have run. */
  onTurnEnd = () => {};
  /** Latest first, so that the next is popped. */
  #tasks: Task[] = [];
  #state: number;

  constructor(seed: number) {
    this.#state = seed;
  }

  /** mulberry32 */
  random() {
    this.#state = (this.#state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(this.#state ^ (this.#state >>> 15), 1 | this.#state);
    mixed = (mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed)) ^ mixed;
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  }

  chance(probability: number) {
    return probability > 0 && this.random() < probability;
  }

  upTo(most: number) {
    return Math.floor(this.random() * (most + 1));
  }

  after(ms: number, action: () => void) {
    const task: Task = { at: this.now + Math.max(0, ms), action };
    this.#tasks.splice(this.#tasks.findLastIndex(({ at }) => at > task.at) + 1, 0, task);
    return () => {
      task.action = undefined;
    };
  }

  sleep(ms: number) {
    return new Promise<void>((resolve) => this.after(ms, resolve));
  }

  /** Runs until nothing is left to do, the condition holds or the time has passed. */
  async run(ms: number, isDone = () => false) {
    const end = this.now + ms;
    await drainPromiseJobs();
    this.onTurnEnd();
    for (let turns = 0; !isDone() && (this.#tasks.at(-1)?.at ?? Infinity) <= end; ) {
      const { at, action } = this.#tasks.pop() as Task;
      if (!action) continue;
      if (++turns > 30_000) throw new Error("The system never comes to rest.");
      this.now = Math.max(this.now, at);
      action();
      await drainPromiseJobs();
      this.onTurnEnd();
    }
    if (!isDone()) this.now = Math.max(this.now, end);
  }
}

export const current = { loop: new Loop(0), fetch: async () => {} };

Object.assign(globalThis, {
  setTimeout: (action: () => void, ms = 0) => current.loop.after(ms, action),
  fetch: () => current.fetch(),
  clearTimeout: (cancel?: () => void) => cancel?.(),
});
Date.now = () => current.loop.now;
Object.assign(crypto, {
  getRandomValues(bytes: Uint8Array) {
    for (let at = 0; at < bytes.length; at++) bytes[at] = current.loop.upTo(255);
    return bytes;
  },
});
// The real one finishes on another thread, whenever it does.
Object.assign(crypto.subtle, {
  digest: async (_: string, bytes: Uint8Array) => new Uint8Array(createHash("sha256").update(bytes).digest()).buffer,
});
