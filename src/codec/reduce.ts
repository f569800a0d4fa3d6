import { stringify } from "devalue";
import { ARRAY_TAG, itemsOf, namedFieldsOf } from "./array-fields.ts";
import { bodyOf, headerList, isOpen, isRequest, isUnread, OPEN_RESPONSE, replyRefOf } from "./bodies.ts";
import type { Exporter, SignalRef } from "./boundary.ts";
import { toBase64 } from "./bytes.ts";
import { withoutCredentials } from "./credentials.ts";
import { isError, SerializationError } from "./errors.ts";
import { idOfClass, type RegisteredClass, referenceTo, WORKFLOW_SERIALIZE } from "./references.ts";
import { lineageOf, propertiesWithResponse } from "./stored-errors.ts";
import { withSourceStack } from "./thrown-stacks.ts";

/** Below this, base64 in the text is cheaper than a row of its own. */
const INLINE_BYTES = 2048;

export type Attachment = Uint8Array | Promise<Uint8Array>;
/** Base64, or the position of an attachment. */
export type BytesRef = string | number;
export type Reduced = [tag: string, ...parts: unknown[]];

function viewType(view: ArrayBufferView): string {
  return Object.prototype.toString.call(view).slice("[object ".length, -1);
}

function isStorable(value: unknown): boolean {
  // Without fields, so that one which leads back to its array is not tried for ever.
  const reducer = new Reducer(undefined, false);
  try {
    stringify(value, { $: (part: unknown) => reducer.reduce(part) });
    return true;
  } catch {
    return false;
  }
}

/** Rewrites what devalue does not know as tagged arrays, and keeps large bytes out of the text. */
export class Reducer {
  readonly attachments: Attachment[] = [];
  objects = 0;
  isFailure = false;
  readonly #exporter: Exporter | undefined;
  readonly #keepsArrayFields: boolean;

  constructor(exporter: Exporter | undefined, keepsArrayFields = true) {
    this.#exporter = exporter;
    this.#keepsArrayFields = keepsArrayFields;
  }

  reduce(value: unknown): Reduced | undefined {
    if (typeof value === "function") return this.#code(value);
    if (typeof value !== "object" || value === null) return undefined;
    this.objects++;
    const proto = Object.getPrototypeOf(value);
    if (proto === Array.prototype) return this.#array(value);
    if (proto === Object.prototype || proto === null) return this.#record(value);
    return this.#instance(value) ?? this.#array(value) ?? this.#binary(value) ?? this.#http(value) ?? this.#live(value);
  }

  #code(fn: object): Reduced | undefined {
    const reference = referenceTo(fn);
    if (reference) return ["Function", reference.id, reference.closure?.()];
    const id = idOfClass(fn);
    return id === undefined ? undefined : ["Class", id];
  }

  /** A field that cannot be stored, such as a driver's parser, is left out: the items are what the array is for. */
  #array(value: object): Reduced | undefined {
    if (!Array.isArray(value) || !this.#keepsArrayFields) return undefined;
    const fields = namedFieldsOf(value).filter(([, field]) => isStorable(field));
    return fields.length > 0 ? [ARRAY_TAG, itemsOf(value), fields] : undefined;
  }

  /** devalue refuses a `__proto__` key, which JSON allows, and the disposer that RPC adds to its results. */
  #record(value: object): Reduced | undefined {
    const refused = Object.hasOwn(value, "__proto__") || Symbol.dispose in value;
    return refused ? ["Record", Object.entries(value)] : undefined;
  }

  #instance(value: object): Reduced | undefined {
    const type = value.constructor as RegisteredClass | undefined;
    if (!type?.[WORKFLOW_SERIALIZE]) return isError(value) ? this.#error(value) : undefined;
    const id = idOfClass(type);
    if (id !== undefined) return ["Instance", id, type[WORKFLOW_SERIALIZE](value)];
    throw new SerializationError(
      `The class ${value.constructor.name} is not registered, so its instances cannot be stored. ` +
        "Declare it, with its own two serialization methods, at the top level of a module.",
    );
  }

  #error(error: Error): Reduced {
    const properties = propertiesWithResponse(error);
    const stored = this.isFailure ? withSourceStack(error, properties) : properties;
    return ["Error", lineageOf(error), withoutCredentials(stored)];
  }

  #bytes(bytes: Attachment): BytesRef {
    if (bytes instanceof Uint8Array && bytes.length <= INLINE_BYTES) return toBase64(bytes);
    // If a later part of the value is refused, nobody will await this read.
    if (bytes instanceof Promise) bytes.catch(() => {});
    return this.attachments.push(bytes) - 1;
  }

  #binary(value: object): Reduced | undefined {
    if (value instanceof ArrayBuffer) return ["Bytes", "ArrayBuffer", this.#bytes(new Uint8Array(value))];
    if (ArrayBuffer.isView(value)) {
      return ["Bytes", viewType(value), this.#bytes(new Uint8Array(value.buffer, value.byteOffset, value.byteLength))];
    }
    if (!(value instanceof Blob)) return undefined;
    const file = value instanceof File ? { name: value.name, lastModified: value.lastModified } : undefined;
    return ["Blob", value.type, file, this.#bytes(value.bytes())];
  }

  #body(message: Request | Response): BytesRef | null {
    const body = bodyOf(message);
    return body && this.#bytes(body);
  }

  #http(value: object): Reduced | undefined {
    if (value instanceof Headers) return ["Headers", headerList(value)];
    if (value instanceof FormData) return ["FormData", [...value]];
    if (isRequest(value)) {
      const { url, method, redirect } = value;
      const head = { url, method, redirect, headers: headerList(value.headers), reply: replyRefOf(value) };
      return ["Request", head, this.#body(value)];
    }
    if (!(value instanceof Response)) return undefined;
    const { status, statusText, url, redirected } = value;
    const head = { status, statusText, url, redirected, headers: headerList(value.headers) };
    if (isOpen(value)) return ["Instance", OPEN_RESPONSE, { ...head, body: value.body }];
    return ["Response", head, isUnread(value) && this.#exporter?.takesBodyOf?.(value) ? null : this.#body(value)];
  }

  #signal(signal: AbortSignal, controller?: AbortController): SignalRef {
    if (signal.aborted) return { aborted: true, reason: signal.reason };
    return { aborted: false, id: this.#exporter?.signal(signal, controller) };
  }

  #live(value: object): Reduced | undefined {
    if (value instanceof AbortSignal) return ["Signal", this.#signal(value)];
    if (value instanceof AbortController) return ["Controller", this.#signal(value.signal, value)];
    if (!this.#exporter) return undefined;
    if (value instanceof ReadableStream) return ["Readable", this.#exporter.readable(value)];
    return value instanceof WritableStream ? ["Writable", this.#exporter.writable(value)] : undefined;
  }
}
