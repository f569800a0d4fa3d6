// A stream that is the whole result of a step is a stream of bytes, as it is on Cloudflare.
import { named, refOf, requireUnlocked, revive } from "../client/values.ts";
import { toUtf8 } from "../codec/bytes.ts";
import { SerializationError } from "../codec/errors.ts";
import type { Encoded } from "../codec/value.ts";

function toBytes(chunk: unknown, stepName: string): Uint8Array {
  if (typeof chunk === "string") return toUtf8(chunk);
  if (chunk instanceof ArrayBuffer) return new Uint8Array(chunk);
  if (ArrayBuffer.isView(chunk)) return new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  throw new SerializationError(
    `The stream that step "${stepName}" returned must hold bytes or text. Encode its chunks, as JSON for one.`,
  );
}

/** What a step's body returned, on its way to being stored. */
export function checkedBytes(result: unknown, stepName: string): unknown {
  if (!(result instanceof ReadableStream) || refOf(result)) return result;
  requireUnlocked(result);
  const reader = result.getReader();
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await reader.read();
      if (done) controller.close();
      else controller.enqueue(toBytes(value, stepName));
    },
    cancel: (reason) => reader.cancel(reason),
  });
}

/** A step's stored result. A stream comes back as one that a BYOB reader and RPC can take. */
export function resultOf(value: Encoded | undefined): unknown {
  const result = revive(value);
  const ref = result instanceof ReadableStream ? refOf(result) : undefined;
  if (!ref) return result;
  const reader = (result as ReadableStream<Uint8Array>).getReader();
  const bytes = new ReadableStream({
    type: "bytes",
    async pull(controller) {
      let next = await reader.read();
      while (next.value?.byteLength === 0) next = await reader.read();
      if (!next.done) return controller.enqueue(next.value.slice());
      controller.close();
      controller.byobRequest?.respond(0);
    },
    cancel: (reason) => reader.cancel(reason),
  });
  return named(bytes, ref);
}
