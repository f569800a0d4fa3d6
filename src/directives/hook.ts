import { Run } from "../client/run.ts";
import { FatalError, HookConflictError } from "../codec/errors.ts";
import type { Encoded } from "../codec/value.ts";
import type { HookCall, HookHandle } from "../engine/program.ts";
import type { Entry } from "../journal/entries.ts";
import type { WorkflowCoroutine } from "./coroutine.ts";
import type { Interest } from "./races.ts";
import { type Read, ReadPromise, startRead } from "./reads.ts";

/** Receives payloads from outside the run. Await it for the next one, or loop over it with `for await`. */
export interface Hook<Payload = unknown> extends AsyncIterable<Payload>, PromiseLike<Payload> {
  readonly token: string;
  then: Promise<Payload>["then"];
  /** Waits until the token is settled. Gives `null` if this hook has it, or else the run that does. */
  getConflict(): Promise<Run | null>;
  /** Frees the token at once. */
  dispose(): void;
  [Symbol.dispose](): void;
}

interface PendingRead extends Read, Interest {
  isWanted(): boolean;
  give(payload: Encoded | undefined): void;
  fail(error: unknown): void;
  /** The hook was disposed of. */
  end(): void;
}

const DONE = { done: true, value: undefined } as const;

export class LiveHook<Payload> implements Hook<Payload> {
  readonly token: string;
  readonly #coroutine: WorkflowCoroutine;
  readonly #handle: HookHandle;
  readonly #registration = Promise.withResolvers<Run | null>();
  /** Where in the log the payloads that nobody has read yet are. */
  readonly #payloads: number[] = [];
  readonly #reads = new Set<PendingRead>();
  #failure: { error: unknown } | undefined;
  #isDisposed = false;
  #isHandOverQueued = false;

  constructor(coroutine: WorkflowCoroutine, call: HookCall) {
    this.#coroutine = coroutine;
    this.#handle = coroutine.execution.hook(call, (entry, value) => this.#receive(entry, value));
    this.token = this.#handle.token;
    this.#registration.promise.catch(() => {});
  }

  #receive(entry: Entry, value: Encoded | undefined): void {
    if (entry.type === "payload") {
      this.#payloads.push(entry.seq);
      this.#handOver();
    } else if (entry.type === "failed") {
      this.#coroutine.settle(
        value,
        (error) => this.#fail(error),
        (error) => this.#fail(error),
      );
    } else {
      this.#registration.resolve(null);
    }
  }

  #fail(error: unknown): void {
    this.#failure = { error };
    const holder = HookConflictError.is(error) ? error.conflictingRunId : undefined;
    if (holder) this.#registration.resolve(new Run(holder));
    else this.#registration.reject(error);
    this.#handOver();
  }

  /** The oldest read, except that one which a race may have left behind inside an async function comes second. */
  #chooseRead(): PendingRead | undefined {
    let chosen: PendingRead | undefined;
    for (const read of this.#reads) if (read.era > (chosen?.era ?? -1) && read.isWanted()) chosen = read;
    return chosen;
  }

  #handOver(): void {
    const read = this.#payloads.length > 0 ? this.#chooseRead() : undefined;
    if (read) {
      this.#reads.delete(read);
      this.#handle.taken++;
      this.#coroutine.races.noteTaken(read);
      read.give(this.#coroutine.execution.valueAt(this.#payloads.shift()));
      if (this.#chooseRead()) this.#queueHandOver();
    } else if (this.#failure && this.#payloads.length === 0) {
      for (const each of this.#reads) each.fail(this.#failure.error);
      this.#reads.clear();
    }
  }

  /** A waiting payload is given in a slice of its own, by when a race that it could not have won is over. */
  #queueHandOver(): void {
    if (this.#isHandOverQueued || this.#coroutine.execution.isOver || (this.#payloads.length === 0 && !this.#failure))
      return;
    this.#isHandOverQueued = true;
    this.#coroutine.execution.inTurn(Promise.resolve()).then(() => {
      this.#isHandOverQueued = false;
      this.#handOver();
    });
  }

  #read<Result>(wrap: (payload: Payload) => Result, atEnd?: Result): ReadPromise<Result> {
    const coroutine = this.#coroutine;
    let read!: PendingRead;
    const promise: ReadPromise<Result> = new ReadPromise<Result>((resolve, reject) => {
      const leave = coroutine.untilCancelled((error) => this.#reads.delete(read) && reject(error));
      read = {
        ...coroutine.races.moment,
        isWanted: () => promise.isWanted,
        onInterest: () => {
          Object.assign(read, coroutine.races.moment);
          if (this.#reads.has(read)) this.#queueHandOver();
        },
        give: (payload) => {
          leave();
          coroutine.settle(payload, (value) => resolve(wrap(value as Payload)), reject);
        },
        fail: reject,
        end: () => {
          leave();
          if (atEnd !== undefined) resolve(atEnd);
        },
      };
    });
    promise.reads.push(read);
    this.#reads.add(read);
    read.onInterest();
    return promise;
  }

  [startRead](): Promise<Payload> {
    if (!this.#isDisposed || this.#payloads.length > 0) return this.#read((payload) => payload);
    return Promise.reject(new FatalError("This hook has been disposed of, so no payload will come. Create another."));
  }

  // biome-ignore lint/suspicious/noThenProperty: a hook is awaited.
  then<Fulfilled = Payload, Rejected = never>(
    onFulfilled?: ((payload: Payload) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    return this[startRead]().then(onFulfilled, onRejected);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Payload> {
    const iterator: AsyncIterableIterator<Payload> = {
      next: () =>
        this.#isDisposed
          ? Promise.resolve(DONE)
          : this.#read<IteratorResult<Payload>>((value) => ({ done: false, value }), DONE),
      return: async () => DONE,
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }

  getConflict(): Promise<Run | null> {
    return this.#registration.promise;
  }

  dispose(): void {
    // `using` would otherwise free a token that the next generation is about to take on.
    if (this.#isDisposed || this.#coroutine.continuation) return;
    this.#isDisposed = true;
    this.#handle.dispose();
    this.#registration.resolve(null);
    for (const read of this.#reads) read.end();
    this.#reads.clear();
  }

  [Symbol.dispose](): void {
    this.dispose();
  }
}
