// A read of a hook that has lost a race must not swallow the next payload, yet must work again if it is awaited anew.
// So the promises that come from a read know what has been chained to them, and whether any of it still matters.

/** One request for a hook's next payload. */
export interface Read {
  /** Called whenever someone takes an interest. */
  onInterest(): void;
}

export class ReadPromise<Value> extends Promise<Value> {
  /** The reads that this promise waits for. */
  reads: Read[] = [];
  #followers: Set<ReadPromise<unknown>> | undefined;

  /** False once every chain from here ends in a race that is over. */
  get isWanted(): boolean {
    return this.#followers?.values().some((follower) => follower.isWanted) ?? true;
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise.
  override then<Fulfilled = Value, Rejected = never>(
    onFulfilled?: ((value: Value) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    const chained = super.then(onFulfilled, onRejected) as ReadPromise<Fulfilled | Rejected>;
    this.lead(chained);
    return chained;
  }

  lead(follower: ReadPromise<unknown>): void {
    this.#followers = (this.#followers ?? new Set()).add(follower);
    follower.reads.push(...this.reads);
    for (const read of this.reads) read.onInterest();
  }

  forget(follower: ReadPromise<unknown>): void {
    this.#followers?.delete(follower);
  }

  /** The same outcome, without taking an interest in it. */
  observe(): Promise<Value> {
    return new Promise((resolve, reject) => super.then(resolve, reject));
  }
}

/** Something that starts a new read each time it is awaited: a hook. */
export const startRead: unique symbol = Symbol("startRead");

/** The read that a hook starts, or that a promise stands for already. */
export function readOf(value: unknown): Promise<unknown> | undefined {
  if (value instanceof ReadPromise) return value;
  return isHook(value) ? value[startRead]() : undefined;
}

export const isHook = (value: unknown): value is { [startRead](): Promise<unknown> } =>
  typeof value === "object" && value !== null && startRead in value;

type Combinator = (entrants: Iterable<unknown>) => Promise<unknown>;

/** Runs `Promise.race` or one of its kin. The result wants the reads among the entrants only until it is settled. */
export function combine(combinator: Combinator, given: Iterable<unknown>): Promise<unknown> {
  const entrants = Array.from(given, (entrant) => readOf(entrant) ?? entrant);
  const leaders = entrants.filter((entrant) => entrant instanceof ReadPromise);
  if (leaders.length === 0) return combinator(entrants);
  const outcome = combinator(entrants.map((entrant) => (entrant instanceof ReadPromise ? entrant.observe() : entrant)));
  const result = new ReadPromise((resolve, reject) => outcome.then(resolve, reject));
  const withdraw = (): void => {
    for (const leader of leaders) leader.forget(result);
  };
  for (const leader of leaders) leader.lead(result);
  outcome.then(withdraw, withdraw);
  return result;
}
