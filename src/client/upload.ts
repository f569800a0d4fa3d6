import type { StreamRef } from "../codec/boundary.ts";
import { messageOf } from "../codec/errors.ts";
import { type Encoded, encode } from "../codec/value.ts";
import { UPLOAD_HEARTBEAT_MS } from "../engine/protocol.ts";
import type { Transfer } from "./promptness.ts";
import { callRun, newKey } from "./transport.ts";

const BATCH_BYTES = 1024 * 1024;

/** Copies a stream into a run, sending what has gathered whenever the previous batch has landed. */
export function upload(source: ReadableStream, ref: StreamRef): Transfer {
  const transfer: Transfer = { bytes: 0, done: Promise.resolve() };
  transfer.done = copy(source.getReader(), ref, transfer);
  return transfer;
}

async function copy(
  source: ReadableStreamDefaultReader,
  { runId, name }: StreamRef,
  transfer: Transfer,
): Promise<void> {
  let batch: Encoded[] = [];
  let size = 0;
  let sending: Promise<void> = Promise.resolve();
  const cancel = (reason?: unknown): Promise<void> => source.cancel(reason).catch(() => {});
  const send = async (close: boolean, error?: string): Promise<void> => {
    const chunks = batch;
    [batch, size] = [[], 0];
    const answer = await callRun(runId, "writeStream", { name, chunks, close, error, key: newKey() });
    if (answer?.isUnwanted) await cancel();
  };
  const sendNext = (): void => {
    sending = sending.then(() => send(false));
    sending.catch(cancel);
  };
  const heartbeat = setInterval(sendNext, UPLOAD_HEARTBEAT_MS);
  let error: string | undefined;
  try {
    for (let next = await source.read(); !next.done; next = await source.read()) {
      const encoded = await encode(next.value, { what: "A stream chunk" });
      size += encoded.length;
      transfer.bytes += encoded.length;
      if (batch.push(encoded) === 1) sendNext();
      if (size > BATCH_BYTES) await sending;
    }
    await sending;
  } catch (failure) {
    error = messageOf(failure);
    void cancel(failure);
    await sending.catch(() => {
      // What follows a lost batch must not be read as if it came next.
      batch = [];
    });
  } finally {
    clearInterval(heartbeat);
  }
  await send(true, error);
}
