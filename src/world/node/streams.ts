import { WorkflowWorldError } from "@workflow/errors";
import type { Streamer } from "@workflow/world";
import { toUtf8 } from "../../codec/bytes.ts";
import type { Chunks } from "../protocol.ts";
import { Holders } from "./holders.ts";
import { checkLimit } from "./paging.ts";
import { bytesIn, inParts } from "./parts.ts";
import { checkSize, newKey, type Transport } from "./transport.ts";

const PAGE_CHUNKS = { byDefault: 100, live: 1000 };
const WAIT_MS = 20_000;

type Streams = Streamer["streams"];

const toBytes = (chunk: string | Uint8Array): Uint8Array =>
  checkSize("A stream's chunk", typeof chunk === "string" ? toUtf8(chunk) : chunk);

function checkIndex(what: string, index: number): number {
  if (Number.isSafeInteger(index)) return index;
  throw new WorkflowWorldError(`${what} is not the index of a chunk.`, { status: 400 });
}

type Read = (from: number, signal: AbortSignal) => Promise<Chunks>;

/** Asks for a page only when the last has been read, and by its index, so it goes on after an outage where it was. */
function follow(read: Read, startIndex: number): ReadableStream<Uint8Array> {
  const cancelling = new AbortController();
  let from = startIndex;
  return new ReadableStream(
    {
      async pull(controller) {
        for (let isWaiting = true; isWaiting; ) {
          const { chunks, length, closed } = await read(from, cancelling.signal);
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

function createWriters(
  transport: Transport,
  holders: Holders,
): Required<Pick<Streams, "write" | "writeMulti" | "close">> {
  /** The last write to each stream that is still on its way. One that is repeated must not be overtaken. */
  const lastWrites = new Map<string, Promise<void>>();

  function inOrder(runId: string, name: string, writes: Uint8Array[][], close?: true): Promise<void> {
    const id = JSON.stringify([runId, name]);
    const written = (lastWrites.get(id) ?? Promise.resolve()).then(async () => {
      const holder = await holders.forWriting(runId, name);
      for (const chunks of writes) await transport.call(holder, "writeStream", { key: newKey(), name, chunks, close });
    });
    const forget = (): void => void (lastWrites.get(id) === settled && lastWrites.delete(id));
    const settled = written.then(forget, forget);
    lastWrites.set(id, settled);
    return written;
  }

  return {
    write: async (runId, name, chunk) => inOrder(runId, name, [[toBytes(chunk)]]),
    writeMulti: async (runId, name, chunks) => inOrder(runId, name, [...inParts(chunks.map(toBytes), bytesIn)]),
    close: (runId, name) => inOrder(runId, name, [[]], true),
  };
}

export function createStreams(transport: Transport): Streams {
  const holders = new Holders(transport);

  async function readNow(runId: string, name: string, from: number, limit: number): Promise<Chunks> {
    return transport.call((await holders.find(runId, name)) ?? runId, "readStream", { name, from, limit });
  }

  async function readLive(runId: string, name: string, from: number, signal: AbortSignal): Promise<Chunks> {
    const holder = await holders.find(runId, name, { waitMs: WAIT_MS, signal });
    // With no holder yet, this only finds out whether the reader's own run is still there.
    const request = { name, from, limit: PAGE_CHUNKS.live, waitMs: holder ? WAIT_MS : 1 };
    return transport.call(holder ?? runId, "readStream", request, { signal });
  }

  return {
    ...createWriters(transport, holders),
    list: (runId) => transport.call(runId, "streams", {}),

    async get(runId, name, startIndex = 0) {
      checkIndex(`The startIndex ${startIndex}`, startIndex);
      const first = startIndex < 0 ? (await readNow(runId, name, startIndex, 0)).first : startIndex;
      return follow((from, signal) => readLive(runId, name, from, signal), first);
    },

    async getInfo(runId, name) {
      const { length, closed } = await readNow(runId, name, 0, 0);
      return { tailIndex: length - 1, done: closed };
    },

    async getChunks(runId, name, { limit, cursor } = {}) {
      const from = checkIndex("The cursor", /^\d*$/.test(cursor ?? "") ? Number(cursor ?? 0) : Number.NaN);
      const { chunks, length, closed } = await readNow(runId, name, from, checkLimit(limit) ?? PAGE_CHUNKS.byDefault);
      const hasMore = from + chunks.length < length;
      const data = chunks.map((chunk, at) => ({ index: from + at, data: chunk }));
      return { data, cursor: hasMore ? String(from + chunks.length) : null, hasMore, done: closed };
    },
  };
}
