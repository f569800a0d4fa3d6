import { unpack } from "../codec/bytes.ts";
import { WorkflowError } from "../codec/errors.ts";
import { LONGEST_WAIT_MS } from "../engine/protocol.ts";
import { realClearTimeout, realSetTimeout } from "../scope/natives.ts";
import { newKey, RunClient } from "./transport.ts";

const PAGE_CHUNKS = 1000;
/** An open session keeps the run's object in memory, so a reader that stops asking gives it up. */
const IDLE_SESSION_MS = 5000;

export interface Chunk {
  index: number;
  /** Encoded. */
  bytes: Uint8Array;
}

/** Follows one stream, a page at a time and only when asked. It goes on from its index if the object is reset. */
export class ChunkReader {
  readonly #client: RunClient;
  readonly #name: string;
  readonly #id = newKey();
  #next: number;
  #isWaiting = false;
  #isCancelled = false;
  #idleTimer: ReturnType<typeof setTimeout> | null = null;
  #failure: Error | undefined;
  #isDone = false;

  /** A negative `startIndex` counts from the end. */
  constructor(runId: string, name: string, startIndex = 0) {
    if (!Number.isSafeInteger(startIndex))
      throw new RangeError(`startIndex must be a whole number, not ${startIndex}.`);
    this.#client = new RunClient(runId, { session: true });
    this.#name = name;
    this.#next = startIndex;
  }

  /** Waits for at least one chunk, and gives none at the end of the stream. */
  async read(): Promise<Chunk[]> {
    realClearTimeout(this.#idleTimer);
    let chunks: Chunk[] = [];
    try {
      while (chunks.length === 0 && !this.#isDone && !this.#isCancelled) chunks = await this.#readPage();
    } finally {
      if (chunks.length === 0 || this.#isDone || this.#isCancelled) this.#client.close();
      else this.#idleTimer = realSetTimeout(() => this.#client.close(), IDLE_SESSION_MS);
    }
    if (chunks.length === 0 && this.#failure) throw this.#failure;
    return chunks;
  }

  async #readPage(): Promise<Chunk[]> {
    const request = { name: this.#name, from: this.#next, limit: PAGE_CHUNKS, reader: this.#id };
    // Counting from the end is settled first, so that a retry cannot count from a later end.
    const waitMs = this.#next < 0 ? 0 : LONGEST_WAIT_MS;
    this.#isWaiting = true;
    const page = await this.#client.call("readStream", { ...request, waitMs }).finally(() => {
      this.#isWaiting = false;
    });
    const chunks = unpack(page.chunks).map((bytes, at) => ({ index: page.first + at, bytes }));
    this.#next = page.first + chunks.length;
    this.#isDone = page.done && this.#next >= page.length;
    if (this.#isDone && page.error !== undefined) this.#failure = new WorkflowError(page.error);
    return chunks;
  }

  async cancel(): Promise<void> {
    this.#isCancelled = true;
    realClearTimeout(this.#idleTimer);
    if (!this.#isWaiting) return this.#client.close();
    // If this is lost, the wait ends by itself a little later.
    await this.#client.call("releaseReader", { reader: this.#id }).catch(() => {});
    this.#client.close();
  }
}

/** The chunks of a stream, each turned into what the caller wants. Nothing is fetched before the first read. */
export function readChunks<Item>(reader: ChunkReader, convert: (chunk: Chunk) => Item): ReadableStream<Item> {
  let isCancelled = false;
  let page: Chunk[] = [];
  return new ReadableStream<Item>(
    {
      async pull(controller) {
        if (page.length === 0) page = (await reader.read()).reverse();
        if (isCancelled) return;
        const chunk = page.pop();
        if (chunk) controller.enqueue(convert(chunk));
        else controller.close();
      },
      cancel() {
        isCancelled = true;
        return reader.cancel();
      },
    },
    { highWaterMark: 0 },
  );
}
