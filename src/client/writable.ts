/** Each method gives a promise only if it has not finished when it returns. */
export interface Sink<Chunk> {
  write(chunk: Chunk): Promise<void> | undefined;
  close(): Promise<void> | undefined;
  /** Told of every write and close, and of the promise for it if it is not done at once. */
  onUse?(work: Promise<void> | undefined): void;
}

/**
 * A writable stream that keeps the writes which nobody awaited. The runtime drops whatever is in a stream's queue when
 * its writer is released, so writers here go past that queue, into one that only keeps the order.
 */
export function writableTo<Chunk>(sink: Sink<Chunk>): WritableStream<Chunk> {
  let tail: Promise<void> | undefined;

  async function inOrder(action: () => Promise<void> | undefined): Promise<void> {
    const work = tail ? tail.then(action, action) : action();
    sink.onUse?.(work);
    if (!work) return;
    tail = work;
    await work.finally(() => {
      if (tail === work) tail = undefined;
    });
  }

  const write = (chunk: Chunk): Promise<void> => inOrder(() => sink.write(chunk));
  const stream = new WritableStream<Chunk>({ write, close: () => inOrder(() => sink.close()) });

  function getWriter(): WritableStreamDefaultWriter<Chunk> {
    const writer: WritableStreamDefaultWriter<Chunk> = WritableStream.prototype.getWriter.call(stream);
    // Once it is finished with, the writer gets its own `write` back, which knows how to refuse.
    for (const name of ["releaseLock", "close", "abort"] as const) {
      const original = writer[name].bind(writer) as (reason?: unknown) => unknown;
      const value = (reason?: unknown): unknown => Reflect.deleteProperty(writer, "write") && original(reason);
      Object.defineProperty(writer, name, { value });
    }
    return Object.defineProperty(writer, "write", { value: write, configurable: true });
  }

  return Object.defineProperty(stream, "getWriter", { value: getWriter });
}
