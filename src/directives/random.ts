/** sfc32: small, fast and the same everywhere. Its sequence is part of the stored format, since replays depend on it. */
export class SeededRandom {
  #a: number;
  #b: number;
  #c: number;
  #d: number;

  /** `seed` is 32 hexadecimal digits. */
  constructor(seed: string) {
    const word = (at: number): number => Number.parseInt(seed.slice(at * 8, at * 8 + 8), 16) | 0;
    [this.#a, this.#b, this.#c, this.#d] = [word(0), word(1), word(2), word(3)];
  }

  #word(): number {
    const result = (((this.#a + this.#b) | 0) + this.#d) | 0;
    this.#d = (this.#d + 1) | 0;
    this.#a = this.#b ^ (this.#b >>> 9);
    this.#b = (this.#c + (this.#c << 3)) | 0;
    this.#c = (((this.#c << 21) | (this.#c >>> 11)) + result) | 0;
    return result >>> 0;
  }

  /** From 0 up to but not including 1, with 53 random bits. */
  fraction(): number {
    return ((this.#word() >>> 5) * 2 ** 26 + (this.#word() >>> 6)) / 2 ** 53;
  }

  fill(view: ArrayBufferView): void {
    const bytes = new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
    for (let at = 0; at < bytes.length; at++) bytes[at] = this.#word() >>> 24;
  }

  uuid(): string {
    return "xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx".replace(/[xy]/g, (place) => {
      const digit = this.#word() >>> 28;
      return (place === "x" ? digit : 8 + (digit & 3)).toString(16);
    });
  }
}

/** The random numbers of one execution. */
export class RunRandom {
  /** The sequence that draws come from. */
  current: SeededRandom;
  /** The bytes that are being drawn go straight to the workflow's own code, and into no pool that others draw from. */
  isPrivate = false;
  readonly #seed: string;
  #forLoading: SeededRandom | undefined;

  constructor(seed: string) {
    this.#seed = seed;
    this.current = new SeededRandom(seed);
  }

  /** Modules draw from a sequence of their own as they load, so that an added import shifts nothing in a run. */
  whileLoading<Result>(load: () => Result): Result {
    const { current } = this;
    this.#forLoading ??= new SeededRandom([...this.#seed].reverse().join(""));
    this.current = this.#forLoading;
    try {
      return load();
    } finally {
      this.current = current;
    }
  }

  get isLoading(): boolean {
    return this.current === this.#forLoading;
  }

  privately<Result>(draw: () => Result): Result {
    const { isPrivate } = this;
    this.isPrivate = true;
    try {
      return draw();
    } finally {
      this.isPrivate = isPrivate;
    }
  }
}
