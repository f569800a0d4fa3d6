import type { Chunk, ChunkReader } from "../client/chunks.ts";
import { toUtf8 } from "../codec/bytes.ts";
import { WorkflowError } from "../codec/errors.ts";
import { display } from "./display.ts";
import { explain, PRIVATE_HEADERS } from "./errors.ts";
import { TAG } from "./json-value.ts";

const HEARTBEAT_MS = 15_000;
const HEARTBEAT = ":\n\n";

export interface EventStreamOptions {
  stacks?: boolean;
  /** Aborts when the client has gone. */
  signal?: AbortSignal;
  heartbeatMs?: number;
}

function frame({ index, bytes }: Chunk, stacks: boolean | undefined): string {
  const value = display(bytes, { stacks });
  return `id: ${index}\ndata: ${JSON.stringify(value === undefined ? { [TAG]: "undefined" } : value)}\n\n`;
}

/** A stream that failed, or whose run was deleted, has ended for good. After any other fault it is worth reconnecting. */
function lastFrame(error: unknown): string {
  if (!(error instanceof WorkflowError)) return `event: error\ndata: ${JSON.stringify(explain(error).body)}\n\n`;
  const { code = "stream_failed", message } = error as WorkflowError & { code?: string };
  return `event: end\ndata: ${JSON.stringify({ error: { code, message } })}\n\n`;
}

/** Gives `undefined` if the time is up first. */
function within<Result>(ms: number, work: Promise<Result>): Promise<Result | undefined> {
  const { promise, resolve } = Promise.withResolvers<undefined>();
  const timer = setTimeout(resolve, ms, undefined);
  return Promise.race([work, promise]).finally(() => clearTimeout(timer));
}

/** Reads a page only when the client has taken the last. Heartbeats keep proxies patient and find a client gone. */
export function serverSentEvents(reader: Pick<ChunkReader, "read" | "cancel">, options: EventStreamOptions): Response {
  const { stacks, signal, heartbeatMs = HEARTBEAT_MS } = options;
  let reading: Promise<Chunk[]> | undefined;
  let isCancelled = false;

  async function next(): Promise<[text: string, isLast: boolean]> {
    try {
      reading ??= reader.read();
      const chunks = await within(heartbeatMs, reading);
      if (!chunks) return [HEARTBEAT, false];
      reading = undefined;
      if (chunks.length === 0) return [signal?.aborted ? HEARTBEAT : "event: end\ndata: {}\n\n", true];
      return [chunks.map((chunk) => frame(chunk, stacks)).join(""), false];
    } catch (error) {
      return [lastFrame(error), true];
    }
  }

  signal?.addEventListener("abort", () => void reader.cancel(), { once: true });
  const body = new ReadableStream<Uint8Array>(
    {
      // The headers leave with the first bytes.
      start: (controller) => controller.enqueue(toUtf8(HEARTBEAT)),
      async pull(controller) {
        const [text, isLast] = await next();
        if (isCancelled) return;
        controller.enqueue(toUtf8(text));
        if (isLast) controller.close();
      },
      cancel() {
        isCancelled = true;
        return reader.cancel();
      },
    },
    { highWaterMark: 0 },
  );
  const headers = {
    ...PRIVATE_HEADERS,
    "content-type": "text/event-stream",
    "cache-control": "no-store, no-transform",
  };
  return new Response(body, { headers });
}
