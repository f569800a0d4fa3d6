// The SDK's serialized values as Perdure's, for people to read. Nothing that a run does depends on this.
import zlib from "node:zlib";
import { stringify, unflatten } from "devalue";
import { concat, fromBase64, fromUtf8, toUtf8 } from "../../codec/bytes.ts";
import { invalid, messageOf } from "../../codec/errors.ts";
import { LIMITS } from "../../codec/limits.ts";
import { type Encoded, encodeNow } from "../../codec/value.ts";

/** Four letters before each payload name its format. */
const FORMAT_BYTES = 4;
const PLAIN = "devl";
const FRAME_LENGTH_BYTES = 4;

type Fields = Record<string, unknown>;
type Reviver = (data: never) => unknown;

const bufferOf = (base64: string): ArrayBuffer => fromBase64(base64 === "." ? "" : base64).buffer as ArrayBuffer;

const REVIVERS: Record<string, Reviver> = {
  ArrayBuffer: bufferOf,
  BigInt: (digits: string) => BigInt(digits),
  Date: (iso: string) => new Date(iso),
  Headers: (entries: [string, string][]) => new Headers(entries),
  Map: (entries: [unknown, unknown][]) => new Map(entries),
  RegExp: ({ source, flags }: { source: string; flags: string }) => new RegExp(source, flags),
  Set: (values: unknown[]) => new Set(values),
  URL: (href: string) => new URL(href),
  URLSearchParams: (query: string) => new URLSearchParams(query === "." ? "" : query),
};

function toError(tag: string, { name = tag, message, stack, ...fields }: Fields): Error {
  const error = Object.assign(new Error(String(message)), fields);
  return Object.defineProperties(error, { name: { value: name }, stack: { value: stack } });
}

/** What has no live form here, such as a stream or an instance of the app's class, is shown under the name of its kind. */
function reviverOf(tag: string): Reviver {
  if (Object.hasOwn(REVIVERS, tag)) return REVIVERS[tag] as Reviver;
  if (/Error$|^DOMException$/.test(tag)) return (fields: Fields) => toError(tag, fields);
  if (/^(Big)?(Uint|Int|Float)\d+(Clamped)?Array$/.test(tag)) {
    return (base64: string) => new (Reflect.get(globalThis, tag))(bufferOf(base64));
  }
  return (data: unknown) => ({ [tag]: data });
}

function parsePlain(text: string): unknown {
  const parts: number | unknown[] = JSON.parse(text);
  const isTagged = (part: unknown): part is [string, number] =>
    Array.isArray(part) && part.length === 2 && typeof part[0] === "string" && typeof part[1] === "number";
  const tags = Array.isArray(parts) ? parts.filter(isTagged).map(([tag]) => tag) : [];
  const revivers = Object.fromEntries([...new Set(tags)].map((tag) => [tag, reviverOf(tag)]));
  return unflatten(parts, revivers as Record<string, (data: unknown) => unknown>);
}

/** Bytes in no format of the SDK's are given as they are. */
export function parsePayload(bytes: Uint8Array, isInflated = false): unknown {
  const format = fromUtf8(bytes.subarray(0, FORMAT_BYTES));
  const body = bytes.subarray(FORMAT_BYTES);
  if (format === PLAIN) return parsePlain(fromUtf8(body));
  if (format === "encr" || format === "encp") return "[Encrypted by the app]";
  const inflate = { gzip: zlib.gunzipSync, zstd: zlib.zstdDecompressSync }[format];
  if (!inflate || isInflated) return bytes;
  return parsePayload(inflate(body, { maxOutputLength: LIMITS.valueBytes }), true);
}

/** Never fails, since one odd value must not hide its run. */
function readable(parse: () => unknown): Encoded {
  const options = { what: "The value" };
  try {
    return encodeNow(parse(), options);
  } catch (error) {
    return encodeNow(`[Not shown: ${messageOf(error)}]`, options);
  }
}

export const showPayload = (bytes: Uint8Array, wrap = (value: unknown): unknown => value): Encoded =>
  readable(() => wrap(parsePayload(bytes)));

/** A stream of values has a length before each chunk. A stream of bytes may have none. */
export function showChunk(bytes: Uint8Array): Encoded {
  const length = bytes.length < FRAME_LENGTH_BYTES ? -1 : new DataView(bytes.buffer, bytes.byteOffset).getUint32(0);
  const isFramed = length === bytes.length - FRAME_LENGTH_BYTES;
  return readable(() => parsePayload(isFramed ? bytes.subarray(FRAME_LENGTH_BYTES) : bytes));
}

/** For JSON's values only: the SDK stores all others in ways of its own. */
export function toPayload(value: unknown): Uint8Array {
  const refuseOthers = (part: unknown): undefined => {
    const isJson =
      typeof part === "object"
        ? !part || Array.isArray(part) || Object.getPrototypeOf(part) === Object.prototype
        : typeof part !== "bigint";
    if (!isJson)
      throw invalid("From the Worker, a World's run can be sent only what JSON can hold. Send it from the app.");
  };
  return concat([toUtf8(PLAIN), toUtf8(stringify(value, { Other: refuseOthers }))]);
}
