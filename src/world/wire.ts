// How calls, replies and messages become bytes, and how a delivery is signed.
import { parse, stringify } from "devalue";
import { concat, fromBase64, fromUtf8, pack, toBase64, toUtf8, unpack } from "../codec/bytes.ts";

export const SIGNATURE_HEADER = "perdure-signature";
/** How far the two clocks may differ. */
export const SIGNATURE_AGE_MS = 5 * 60_000;

const LENGTH_BYTES = 4;
const SIGNATURE = /^(\d{1,15})\.([A-Za-z0-9+/]{43}=)$/;

/** Not `instanceof`: the runtime makes some of its bytes in another realm. */
export const isBytes = (value: unknown): value is Uint8Array =>
  ArrayBuffer.isView(value) && Reflect.get(value, Symbol.toStringTag) === "Uint8Array";

/** devalue's text, and after it the bytes that it refers to. Bytes that occur twice are sent once. */
export function toWire(value: unknown): Uint8Array {
  const attachments: Uint8Array[] = [];
  const text = stringify(value, {
    Bytes: (part: unknown) => isBytes(part) && attachments.push(part),
    // devalue refuses this key, and an attribute can have it.
    Entries: (part: unknown) =>
      typeof part === "object" && part && Object.hasOwn(part, "__proto__") && Object.entries(part),
  });
  // UTF-8 would change half of a surrogate pair into another character.
  const whole = text.isWellFormed()
    ? text
    : text.replace(/\p{Surrogate}/gu, (half) => JSON.stringify(half).slice(1, -1));
  return pack([toUtf8(whole), ...attachments]);
}

/** Each piece is a copy, since a reader may transfer its buffer, and a call on an object sends all of that. */
export function fromWire<Value>(bytes: Uint8Array): Value {
  const pieces = unpack(bytes);
  return parse(fromUtf8(pieces[0] ?? bytes), {
    Bytes: (at: number) => new Uint8Array(pieces[at] ?? []),
    Entries: Object.fromEntries,
  });
}

/** Parts a body into the pieces that were each given to `pack`, as they arrive. */
export async function* framesOf(body: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let pieces: Uint8Array[] = [];
  let [size, needed] = [0, LENGTH_BYTES];
  for await (const piece of body) {
    pieces.push(piece);
    size += piece.length;
    if (size < needed) continue;
    let rest = concat(pieces);
    for (needed = frameSize(rest); needed <= rest.length; needed = frameSize(rest)) {
      yield rest.subarray(LENGTH_BYTES, needed);
      rest = rest.subarray(needed);
    }
    [pieces, size] = [[rest], rest.length];
  }
}

const frameSize = (bytes: Uint8Array): number =>
  LENGTH_BYTES + (bytes.length < LENGTH_BYTES ? 0 : new DataView(bytes.buffer, bytes.byteOffset).getUint32(0));

/** Gives nothing for a body that is over the limit. */
export async function readAtMost(body: ReadableStream | null, limit: number): Promise<Uint8Array | undefined> {
  const pieces: Uint8Array[] = [];
  let size = 0;
  for await (const piece of body ?? []) {
    size += piece.length;
    if (size > limit) return undefined;
    pieces.push(piece);
  }
  return concat(pieces);
}

/** Signs with the API token, which itself never goes to the app's address. */
export class Signer {
  readonly #key: ReturnType<typeof crypto.subtle.importKey>;

  constructor(token: string) {
    this.#key = crypto.subtle.importKey("raw", own(toUtf8(token)), { name: "HMAC", hash: "SHA-256" }, false, [
      "sign",
      "verify",
    ]);
  }

  async sign(body: Uint8Array, now: number): Promise<string> {
    const at = Math.floor(now);
    return `${at}.${toBase64(new Uint8Array(await crypto.subtle.sign("HMAC", await this.#key, signed(at, body))))}`;
  }

  /** When the body was signed, if it was, and with this token. */
  async signedAt(body: Uint8Array, signature: string): Promise<number | undefined> {
    const [, at, mac] = SIGNATURE.exec(signature) ?? [];
    if (!mac) return undefined;
    const isRight = await crypto.subtle.verify("HMAC", await this.#key, own(fromBase64(mac)), signed(Number(at), body));
    return isRight ? Number(at) : undefined;
  }
}

const own = (bytes: Uint8Array): Uint8Array<ArrayBuffer> => bytes as Uint8Array<ArrayBuffer>;

/** The first words keep this apart from all else that is signed with the token. */
const signed = (at: number, body: Uint8Array): Uint8Array<ArrayBuffer> =>
  own(concat([toUtf8(`perdure world delivery ${at}\n`), body]));
