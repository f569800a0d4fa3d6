// A Worker has 128 MB for all of its requests, and holds a few copies of each. So large calls take turns.

const BYTES_AT_ONCE = 16 * 1024 * 1024;

export class Budget {
  readonly #waiting: { bytes: number; begin(): void }[] = [];
  #used = 0;

  /** Does the work once there is room for it, in the order of asking. What is over the whole budget goes alone. */
  async spend<Result>(bytes: number, work: () => Promise<Result>): Promise<Result> {
    const { promise: turn, resolve: begin } = Promise.withResolvers<void>();
    this.#waiting.push({ bytes, begin });
    this.#admit();
    await turn;
    try {
      return await work();
    } finally {
      this.#used -= bytes;
      this.#admit();
    }
  }

  #admit(): void {
    for (let next = this.#waiting[0]; next; next = this.#waiting[0]) {
      if (this.#used > 0 && this.#used + next.bytes > BYTES_AT_ONCE) return;
      this.#waiting.shift();
      this.#used += next.bytes;
      next.begin();
    }
  }
}
