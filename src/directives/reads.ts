// A read of a hook that has lost a race must not swallow the next payload, yet must work again if it is awaited anew.
// So the promises that come from a read keep count of who is still interested in it.

/** One request for a hook's next payload. */
export interface Read {
  /** Chains of `then` that end somewhere other than in a race that is over. */
  interest: number;
  /** Called whenever someone takes an interest. */
  onInterest(): void;
}

const ignore = (): void => {};

export class ReadPromise<Value> extends Promise<Value> {
  read: Read | undefined;
  #isChained = false;

  // biome-ignore lint/suspicious/noThenProperty: it is a promise.
  override then<Fulfilled = Value, Rejected = never>(
    onFulfilled?: ((value: Value) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    const chained = super.then(onFulfilled, onRejected) as ReadPromise<Fulfilled | Rejected>;
    chained.read = this.read;
    // The first `then` lengthens a chain, and each later one starts another.
    if (this.read && this.#isChained) this.read.interest++;
    this.#isChained = true;
    this.read?.onInterest();
    return chained;
  }
}

/** Something that starts a new read each time it is awaited: a hook. */
export const startRead: unique symbol = Symbol("startRead");

type Combinator = (entrants: Iterable<unknown>) => Promise<unknown>;

/** Runs `Promise.race` or `Promise.any`, and withdraws its interest in the reads among its entrants when it ends. */
export function contest(combine: Combinator, given: Iterable<unknown>): Promise<unknown> {
  const entrants = Array.from(given, (entrant) =>
    typeof entrant === "object" && entrant !== null && startRead in entrant
      ? (entrant as { [startRead](): unknown })[startRead]()
      : entrant,
  );
  const reads = entrants.flatMap((entrant) => (entrant instanceof ReadPromise && entrant.read ? [entrant.read] : []));
  const result = combine(entrants);
  const withdraw = (): void => {
    for (const read of reads) read.interest--;
  };
  if (reads.length > 0) result.then(withdraw, withdraw).catch(ignore);
  return result;
}
