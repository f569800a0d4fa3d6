// Turns stored values into the JSON of json-value.ts.
import { bodyOf, headerList, isRequest } from "../codec/bodies.ts";
import { controllerFrom, type Importer, type StreamRef } from "../codec/boundary.ts";
import { toBase64 } from "../codec/bytes.ts";
import { isError, messageOf } from "../codec/errors.ts";
import { LIMITS } from "../codec/limits.ts";
import { maskCredentials } from "../codec/masking.ts";
import { idOfClass, type RegisteredClass, referenceTo, WORKFLOW_SERIALIZE } from "../codec/references.ts";
import { propertiesOf } from "../codec/stored-errors.ts";
import { decode, type Encoded } from "../codec/value.ts";
import { type Json, TAG, type Tagged } from "./json-value.ts";

/** Storage keeps a repeated part once and JSON cannot, so a small value can unfold without bound. */
const MOST_CHARACTERS = 2 * LIMITS.valueBytes;
const MOST_LEVELS = 2 * LIMITS.valueDepth;
const CHARACTERS_PER_PART = 8;
/** A multiple of three, so that the pieces' base64 can be joined. */
const BASE64_PIECE = 3 * 8192;

type Kind = Tagged[typeof TAG];

const tagged = (kind: Kind, fields: object = {}): Json => ({ [TAG]: kind, ...fields });

/** Stands for what has no live form here. */
class Reference {
  readonly kind: Kind;
  readonly fields: object;

  constructor(kind: Kind, fields: object) {
    this.kind = kind;
    this.fields = fields;
  }
}

const stream = ({ runId, name }: StreamRef): Reference => new Reference("Stream", { runId, name });

const importer: Importer = {
  readable: stream,
  writable: stream,
  controller: controllerFrom,
  missing: (id, data) => new Reference("Code", data === undefined ? { id } : { id, data }),
};

function base64Of(bytes: Uint8Array): string {
  let text = "";
  for (let at = 0; at < bytes.length; at += BASE64_PIECE) text += toBase64(bytes.subarray(at, at + BASE64_PIECE));
  return text;
}

function textOrBytes(message: Request | Response): unknown {
  const body = bodyOf(message);
  if (!(body instanceof Uint8Array)) return null;
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(body);
  } catch {
    return body;
  }
}

class Display {
  readonly #withStacks: boolean;
  readonly #ancestors: object[] = [];
  #characters = 0;

  constructor(withStacks: boolean) {
    this.#withStacks = withStacks;
  }

  show(value: unknown): Json {
    this.#spend(typeof value === "string" ? value.length : 0);
    if (value === null || typeof value === "string" || typeof value === "boolean") return value;
    if (typeof value === "number") {
      if (Object.is(value, -0)) return tagged("Number", { value: "-0" });
      return Number.isFinite(value) ? value : tagged("Number", { value: String(value) });
    }
    if (typeof value === "bigint") return tagged("BigInt", { value: this.show(String(value)) });
    if (typeof value === "function") return tagged("Code", { id: referenceTo(value)?.id ?? idOfClass(value) });
    if (typeof value !== "object") return tagged("undefined");
    const at = this.#ancestors.indexOf(value);
    if (at >= 0) return tagged("Cycle", { up: this.#ancestors.length - at });
    this.#ancestors.push(value);
    const shown = this.#plain(value) ?? this.#instance(value) ?? this.#collection(value) ?? this.#leaf(value);
    this.#ancestors.pop();
    return shown;
  }

  #spend(characters: number): void {
    this.#characters += CHARACTERS_PER_PART + characters;
    if (this.#characters > MOST_CHARACTERS || this.#ancestors.length > MOST_LEVELS) {
      throw new RangeError("It is too large once its repeated parts are written out.");
    }
  }

  #fields(fields: object): { [key: string]: Json } {
    return Object.fromEntries(Object.entries(fields).map(([key, value]) => [this.show(key), this.show(value)]));
  }

  #entries(kind: Kind, entries: Iterable<[unknown, unknown]>): Json {
    return tagged(kind, { entries: Array.from(entries, ([key, value]) => [this.show(key), this.show(value)]) });
  }

  #plain(value: object): Json | undefined {
    if (Array.isArray(value)) return Array.from(value, (item) => this.show(item));
    const proto = Object.getPrototypeOf(value);
    if (proto !== Object.prototype && proto !== null) return undefined;
    return Object.hasOwn(value, TAG) ? this.#entries("Object", Object.entries(value)) : this.#fields(value);
  }

  #instance(value: object): Json | undefined {
    if (value instanceof Reference) return tagged(value.kind, this.#fields(value.fields));
    if (isError(value)) {
      const { name, message, stack, [TAG]: _, ...own } = propertiesOf(value);
      const fields = { name: String(name), message: String(message), ...own };
      return tagged("Error", this.#fields(this.#withStacks && stack ? { ...fields, stack } : fields));
    }
    const type = value.constructor as RegisteredClass;
    if (!type[WORKFLOW_SERIALIZE]) return undefined;
    return tagged("Instance", this.#fields({ class: idOfClass(type), data: type[WORKFLOW_SERIALIZE](value) }));
  }

  #collection(value: object): Json | undefined {
    if (value instanceof Map) return this.#entries("Map", value);
    if (value instanceof Set) return tagged("Set", { values: Array.from(value, (item) => this.show(item)) });
    if (value instanceof Headers) return this.#entries("Headers", headerList(value));
    if (value instanceof FormData) return this.#entries("FormData", value);
    if (isRequest(value)) {
      const { method, url, headers } = value;
      return tagged("Request", this.#fields({ method, url, headers, body: textOrBytes(value) }));
    }
    if (value instanceof Response) {
      const { status, headers } = value;
      return tagged("Response", this.#fields({ status, headers, body: textOrBytes(value) }));
    }
    const signal = value instanceof AbortController ? value.signal : value;
    if (!(signal instanceof AbortSignal)) return undefined;
    const { aborted, reason } = signal;
    return tagged("AbortSignal", this.#fields(aborted ? { aborted, reason } : { aborted }));
  }

  #leaf(value: object): Json {
    const type = Object.prototype.toString.call(value).slice("[object ".length, -1);
    if (value instanceof Date) return tagged("Date", { value: value.toJSON() });
    if (value instanceof ArrayBuffer) return this.#bytes(type, new Uint8Array(value));
    if (ArrayBuffer.isView(value)) {
      return this.#bytes(type, new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
    }
    if (value instanceof Blob) {
      return tagged("Blob", { type: value.type, size: value.size, ...(value instanceof File && { name: value.name }) });
    }
    const text = this.show(String(value));
    if (type === "RegExp" || type === "URL" || type === "URLSearchParams") return tagged(type, { value: text });
    return tagged("Instance", { class: type, data: text });
  }

  #bytes(type: string, bytes: Uint8Array): Json {
    this.#spend(bytes.length);
    return tagged("Bytes", { type, length: bytes.length, base64: base64Of(bytes) });
  }
}

export interface DisplayOptions {
  stacks?: boolean;
  /** Takes the part to show out of what was stored. */
  pick?(stored: unknown): unknown;
}

/** Never fails, since one odd value must not hide its run. A value that is `undefined` as a whole stays so. */
export function display(encoded: Encoded, { stacks = false, pick }: DisplayOptions = {}): Json | undefined {
  try {
    const stored = decode(maskCredentials(encoded), importer);
    const value = pick ? pick(stored) : stored;
    return value === undefined ? undefined : new Display(stacks).show(value);
  } catch (error) {
    return tagged("Omitted", { reason: messageOf(error) });
  }
}
