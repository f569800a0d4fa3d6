import { WorkflowWorldError } from "@workflow/errors";
import type { Streamer } from "@workflow/world";
import { toUtf8 } from "../../codec/bytes.ts";
import { checkLimit } from "./paging.ts";
import { checkSize, newKey, type Transport } from "./transport.ts";

const PAGE_CHUNKS = { byDefault: 100, live: 1000 };
const WAIT_MS = 20_000;
const WRITE_BYTES = 4 * 1024 * 1024;

const toBytes = (chunk: string | Uint8Array): Uint8Array =>
  checkSize("A stream's chunk", typeof chunk === "string" ? toUtf8(chunk) : chunk);

function* inWrites(chunks: Uint8Array[]): Generator<Uint8Array[]> {
  let [write, size]: [Uint8Array[], number] = [[], 0];
  for (const chunk of chunks) {
    if (write.length > 0 && size + chunk.length > WRITE_BYTES) {
      yield write;
      [write, size] = [[], 0];
    }
    write.push(chunk);
    size += chunk.length;
  }
  if (write.length > 0) yield write;
}

function checkIndex(what: string, index: number): number {
  if (Number.isSafeInteger(index)) return index;
  throw new WorkflowWorldError(`${what} is not the index of a chunk.`, { status: 400 });
}

/** Asks for a page only when the last has been read, and by its index, so it goes on after an outage where it was. */
function follow(transport: Transport, runId: string, name: string, startIndex: number): ReadableStream<Uint8Array> {
  const cancelling = new AbortController();
  const { signal } = cancelling;
  let from = startIndex;
  return new ReadableStream(
    {
      async pull(controller) {
        for (let isWaiting = true; isWaiting; ) {
          const request = { name, from, limit: PAGE_CHUNKS.live, waitMs: WAIT_MS };
          const { chunks, length, closed } = await transport.call(runId, "readStream", request, { signal });
          from += chunks.length;
          // The runtime passes chunks on to a byte stream, which refuses an empty one.
          const filled = chunks.filter((chunk) => chunk.length > 0);
          for (const chunk of filled) controller.enqueue(chunk);
          if (closed && from >= length) return controller.close();
          isWaiting = filled.length === 0;
        }
      },
      cancel: () => cancelling.abort(),
    },
    { highWaterMark: 0 },
  );
}

export function createStreams(transport: Transport): Streamer["streams"] {
  /** The last write to each stream that is still on its way. One that is repeated must not be overtaken. */
  const lastWrites = new Map<string, Promise<void>>();

  function inOrder(runId: string, name: string, write: () => Promise<void>): Promise<void> {
    const id = JSON.stringify([runId, name]);
    const written = (lastWrites.get(id) ?? Promise.resolve()).then(write);
    const forget = (): void => void (lastWrites.get(id) === settled && lastWrites.delete(id));
    const settled = written.then(forget, forget);
    lastWrites.set(id, settled);
    return written;
  }

  const writeMulti = (runId: string, name: string, all: (string | Uint8Array)[]): Promise<void> =>
    inOrder(runId, name, async () => {
      for (const chunks of inWrites(all.map(toBytes)))
        await transport.call(runId, "writeStream", { key: newKey(), name, chunks });
    });

  const peek = (runId: string, name: string, from = 0) => transport.call(runId, "readStream", { name, from, limit: 0 });

  return {
    writeMulti,
    write: (runId, name, chunk) => writeMulti(runId, name, [chunk]),
    close: (runId, name) =>
      inOrder(runId, name, () =>
        transport.call(runId, "writeStream", { key: newKey(), name, chunks: [], close: true }),
      ),
    list: (runId) => transport.call(runId, "streams", {}),

    async get(runId, name, startIndex = 0) {
      const from = checkIndex(`The startIndex ${startIndex}`, startIndex);
      return follow(transport, runId, name, from < 0 ? (await peek(runId, name, from)).first : from);
    },

    async getInfo(runId, name) {
      const { length, closed } = await peek(runId, name);
      return { tailIndex: length - 1, done: closed };
    },

    async getChunks(runId, name, { limit, cursor } = {}) {
      const from = checkIndex("The cursor", /^\d*$/.test(cursor ?? "") ? Number(cursor ?? 0) : Number.NaN);
      const request = { name, from, limit: checkLimit(limit) ?? PAGE_CHUNKS.byDefault };
      const { chunks, length, closed } = await transport.call(runId, "readStream", request);
      const hasMore = from + chunks.length < length;
      const data = chunks.map((chunk, at) => ({ index: from + at, data: chunk }));
      return { data, cursor: hasMore ? String(from + chunks.length) : null, hasMore, done: closed };
    },
  };
}
