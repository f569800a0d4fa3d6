import { ARRAY_TAG, fillArray } from "./array-fields.ts";
import { type HeaderList, leaveOpen, OPEN_RESPONSE, rememberBody, setReplyRef } from "./bodies.ts";
import type { Importer, ReplyRef, SignalRef, StreamRef } from "./boundary.ts";
import { fromBase64 } from "./bytes.ts";
import type { BytesRef } from "./reduce.ts";
import { appCode, type Closure, type CodeTable, MissingCodeError, WORKFLOW_DESERIALIZE } from "./references.ts";
import { blankError, fillError } from "./stored-errors.ts";
import { noteStoredStack } from "./thrown-stacks.ts";

interface RequestHead {
  url: string;
  method: string;
  redirect: Request["redirect"];
  headers: HeaderList;
  reply?: ReplyRef;
}

interface ResponseHead {
  status: number;
  statusText: string;
  url: string;
  redirected: boolean;
  headers: HeaderList;
}

type Composite =
  | [typeof ARRAY_TAG, unknown[], [string, unknown][]]
  | ["Record", [string, unknown][]]
  | ["Error", string[], Record<string, unknown>]
  | ["Instance", string, unknown];

export type Stored =
  | Composite
  | ["Function", string, Closure | undefined]
  | ["Class", string]
  | ["Bytes", string, BytesRef]
  | ["Blob", string, { name: string; lastModified: number } | undefined, BytesRef]
  | ["Headers", HeaderList]
  | ["FormData", [string, string | File][]]
  | ["Request", RequestHead, BytesRef | null]
  | ["Response", ResponseHead, BytesRef | null]
  | ["Signal" | "Controller", SignalRef]
  | ["Readable" | "Writable", StreamRef];

const STATUSES_WITHOUT_BODY = [204, 205, 304];

function responseOf(body: Uint8Array | ReadableStream | null, { url, redirected, ...init }: ResponseHead): Response {
  return Object.defineProperties(new Response(body, init), { url: { value: url }, redirected: { value: redirected } });
}

/** Where a value is only shown, its streams stay plain data, and so does this. */
function openResponse({ body, ...head }: ResponseHead & { body: unknown }): unknown {
  return body instanceof ReadableStream ? leaveOpen(responseOf(body, head)) : { ...head, body };
}

/** Undoes `Reducer`. */
export class Reviver {
  readonly #attachments: Uint8Array[];
  readonly #importer: Importer;
  readonly #code: CodeTable;
  /** In a cycle, devalue asks for a value before its parts are ready, and again afterwards. */
  #shells: Map<Stored, object> | undefined;

  constructor(attachments: Uint8Array[], importer: Importer) {
    this.#attachments = attachments;
    this.#importer = importer;
    this.#code = importer.code?.() ?? appCode;
  }

  revive(stored: Stored): unknown {
    switch (stored[0]) {
      case ARRAY_TAG:
      case "Record":
      case "Error":
      case "Instance":
        return stored.length - 1 in stored ? this.#complete(stored) : this.#shell(stored);
      case "Function":
        return this.#code.functionById(stored[1])?.(() => stored[2] ?? {}) ?? this.#missing(stored[1], stored[2]);
      case "Class":
        return this.#code.classById(stored[1]) ?? this.#missing(stored[1], undefined);
      case "Bytes":
        return this.#view(stored[1], this.#bytes(stored[2]));
      case "Blob": {
        const [, type, file, bytes] = stored;
        const parts = [this.#bytes(bytes)];
        return file ? new File(parts, file.name, { type, ...file }) : new Blob(parts, { type });
      }
      case "Headers":
        return new Headers(stored[1]);
      case "FormData": {
        const form = new FormData();
        for (const [name, value] of stored[1]) form.append(name, value);
        return form;
      }
      case "Request":
        return this.#request(stored[1], stored[2]);
      case "Response":
        return this.#response(stored[1], stored[2]);
      case "Signal":
        return this.#importer.controller(stored[1]).signal;
      case "Controller":
        return this.#importer.controller(stored[1]);
      case "Readable":
        return this.#importer.readable(stored[1]);
      case "Writable":
        return this.#importer.writable(stored[1]);
      default:
        return this.#missing(`the type ${stored[0]}`, undefined);
    }
  }

  #missing(id: string, data: unknown): unknown {
    if (!this.#importer.missing) throw new MissingCodeError(id);
    return this.#importer.missing(id, data);
  }

  #shell(stored: Composite): object {
    this.#shells ??= new Map();
    let shell = this.#shells.get(stored);
    if (stored[0] === "Error") shell ??= blankError(stored[1], undefined, this.#code);
    if (stored[0] === "Instance")
      shell ??= Object.create(this.#code.classById(stored[1])?.prototype ?? Object.prototype);
    shell ??= stored[0] === ARRAY_TAG ? [] : {};
    this.#shells.set(stored, shell);
    return shell;
  }

  #complete(stored: Composite): unknown {
    const shell = this.#shells?.get(stored);
    if (stored[0] === ARRAY_TAG) return fillArray((shell as unknown[]) ?? [], stored[1], stored[2]);
    if (stored[0] === "Error") {
      const error = fillError((shell as Error) ?? blankError(stored[1], stored[2], this.#code), stored[2]);
      return noteStoredStack(error, stored[2].stack);
    }
    const value = stored[0] === "Record" ? Object.fromEntries(stored[1]) : this.#instance(stored[1], stored[2]);
    return shell ? Object.defineProperties(shell, Object.getOwnPropertyDescriptors(value)) : value;
  }

  #instance(id: string, data: unknown): unknown {
    if (id === OPEN_RESPONSE) return openResponse(data as ResponseHead & { body: unknown });
    const type = this.#code.classById(id);
    return type?.[WORKFLOW_DESERIALIZE] ? type[WORKFLOW_DESERIALIZE](data) : this.#missing(id, data);
  }

  /** A copy: each decoding of a value must own its bytes. */
  #bytes(ref: BytesRef): Uint8Array {
    const bytes = typeof ref === "string" ? fromBase64(ref) : this.#attachments[ref]?.slice();
    if (!bytes) throw new RangeError("A stored value lacks one of its attachments.");
    return bytes;
  }

  #view(type: string, { buffer }: Uint8Array): unknown {
    if (type === "ArrayBuffer") return buffer;
    if (!/^(DataView|(Big)?(Int|Uint|Float)\d+(Clamped)?Array)$/.test(type)) return this.#missing(type, buffer);
    return Reflect.construct(Reflect.get(globalThis, type), [buffer]);
  }

  #request({ url, reply, ...init }: RequestHead, ref: BytesRef | null): Request {
    const body = ref === null || init.method === "GET" || init.method === "HEAD" ? null : this.#bytes(ref);
    const request = rememberBody(new Request(url, { ...init, body }), body);
    if (!reply) return request;
    setReplyRef(request, reply);
    const respondWith = async (response: Response): Promise<void> => this.#importer.respondWith?.(reply, response);
    return Object.defineProperty(request, "respondWith", { value: respondWith });
  }

  #response(head: ResponseHead, ref: BytesRef | null): Response {
    if (head.status === 0) return Response.error();
    const body = ref === null || STATUSES_WITHOUT_BODY.includes(head.status) ? null : this.#bytes(ref);
    return rememberBody(responseOf(body, head), body);
  }
}
