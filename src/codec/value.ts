import { DevalueError, parse, stringify } from "devalue";
import { tooLarge } from "./bodies.ts";
import { type Exporter, type Importer, inertImporter } from "./boundary.ts";
import { fromUtf8, pack, toUtf8, unpack } from "./bytes.ts";
import { withoutCredentials } from "./credentials.ts";
import { isError, messageOf, SerializationError } from "./errors.ts";
import { formatBytes, LIMITS } from "./limits.ts";
import { Reducer } from "./reduce.ts";
import { type Fields, fieldsIn, isPlainObject, isResponseLike, plainHeaders, responseAtHand } from "./responses.ts";
import { Reviver } from "./revive.ts";
import { blankError, fillError, lineageOf, propertiesOf, propertiesWithResponse } from "./stored-errors.ts";
import { noteStoredStack, storedStackOf } from "./thrown-stacks.ts";

/** A small value is devalue's text. A large one is that text and its attachments, packed into bytes. */
export type Encoded = string | Uint8Array;

const INLINE_CHARACTERS = 32 * 1024;
const LONGEST_FALLBACK_MESSAGE = 10_000;
const DEEPEST_CAUSE = 8;
/** devalue lists the value first, and for a number, a string or a boolean that is plain JSON. A replay decodes many. */
const PRIMITIVE = /^\[[-\d"tfn]/;

function tooDeep(what: string): SerializationError {
  const message = `${what} is nested more than ${LIMITS.valueDepth} levels deep. Flatten it.`;
  return new SerializationError(message, { code: "too_deep" });
}

function childrenOf(value: object): Iterable<unknown> {
  if (value instanceof Map) return [...value.keys(), ...value.values()];
  if (value instanceof Set) return value;
  return ArrayBuffer.isView(value) ? [] : Object.values(isError(value) ? propertiesOf(value) : value);
}

function exceedsDepth(value: unknown, allowed: number, seen: Set<object>): boolean {
  if (typeof value !== "object" || value === null || seen.has(value)) return false;
  if (allowed === 0) return true;
  seen.add(value);
  for (const child of childrenOf(value)) if (exceedsDepth(child, allowed - 1, seen)) return true;
  return false;
}

const isTooDeep = (value: unknown, { objects }: Reducer, envelopeDepth: number): boolean =>
  objects > LIMITS.valueDepth && exceedsDepth(value, LIMITS.valueDepth + envelopeDepth, new Set());

function describe(value: unknown): string {
  if (typeof value === "function") return 'a function without "use step"';
  if (typeof value !== "object" || value === null) return `a ${typeof value}`;
  if ("then" in value) return "a promise that was not awaited";
  const name = value.constructor?.name;
  return name && name !== "Object" ? `an instance of ${name}` : "an object with symbol keys";
}

function refusal(error: unknown, what: string): SerializationError {
  if (error instanceof SerializationError) return error;
  if (!(error instanceof DevalueError)) {
    return new SerializationError(`${what} cannot be stored: ${messageOf(error)}`, { cause: error });
  }
  return new SerializationError(
    `${what} cannot be stored: ${error.path ? `at ${error.path} it holds` : "it is"} ${describe(error.value)}. ` +
      "Pass plain data, or give the class WORKFLOW_SERIALIZE and WORKFLOW_DESERIALIZE methods.",
  );
}

function assemble(text: string, attachments: Uint8Array[], what: string): Encoded {
  if (attachments.length === 0 && text.length <= INLINE_CHARACTERS) return text;
  // devalue escapes "<" for use in HTML, which would make stored markup several times its size.
  const compact = text.replace(/\\(?:\\|u003C)/g, (escaped) => (escaped === "\\\\" ? escaped : "<"));
  const bytes = pack([toUtf8(compact), ...attachments]);
  if (bytes.length > LIMITS.valueBytes) throw tooLarge(what, `${formatBytes(bytes.length)} when serialized`);
  return bytes;
}

export interface EncodeOptions {
  /** Starts the sentence of an error: "The result of charge". */
  what: string;
  exporter?: Exporter;
  /** Levels that Perdure wrapped around the user's value, which do not count against it. */
  envelopeDepth?: number;
  /** The value was thrown, so its errors' stacks are stored as the source has them. */
  isFailure?: boolean;
}

/** Copies the value at once. The result is a promise only if there are bodies or blobs to read. */
export function encode(value: unknown, options: EncodeOptions): Encoded | Promise<Encoded> {
  const { what, exporter, envelopeDepth = 0 } = options;
  const reducer = new Reducer(exporter);
  if (options.isFailure) reducer.isFailure = true;
  let text: string;
  try {
    text = stringify(value, { $: reducer.reduce.bind(reducer) });
  } catch (error) {
    throw error instanceof RangeError && isTooDeep(value, reducer, envelopeDepth)
      ? tooDeep(what)
      : refusal(error, what);
  }
  if (isTooDeep(value, reducer, envelopeDepth)) throw tooDeep(what);
  const { attachments } = reducer;
  if (attachments.every((bytes) => bytes instanceof Uint8Array)) return assemble(text, attachments, what);
  const copies = attachments.map((bytes) => (bytes instanceof Uint8Array ? bytes.slice() : bytes));
  return Promise.all(copies).then((read) => assemble(text, read, what));
}

/** For places that cannot wait, and so cannot take a body that is still to be read. */
export function encodeNow(value: unknown, options: EncodeOptions): Encoded {
  const encoded = encode(value, options);
  if (!(encoded instanceof Promise)) return encoded;
  encoded.catch(() => {});
  throw new SerializationError(`${options.what} cannot hold a Request, Response or Blob. Pass its bytes instead.`);
}

function unlessThrown<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

const tryEncode = (value: unknown): Encoded | undefined => unlessThrown(() => encodeNow(value, { what: "An error" }));
const ifStorable = (value: unknown): unknown => (tryEncode(value) === undefined ? undefined : value);

function keepFields(fields: Fields, keep: (value: unknown, key: string) => unknown): Fields {
  const kept = Object.entries(fields).map(([key, value]) => [key, unlessThrown(() => keep(value, key))]);
  return Object.fromEntries(kept.filter(([, value]) => value !== undefined));
}

function storableResponse(response: object): unknown {
  const parts = isPlainObject(response) ? fieldsIn(response) : responseAtHand(response);
  if (!isPlainObject(parts)) return ifStorable(parts);
  return keepFields(parts, (value, key) => ifStorable(key === "headers" ? plainHeaders(value) : value));
}

/** A copy of an error without the fields that cannot be stored, such as a socket or a callback. */
function storableError(error: Error, outer: Error[]): Error | undefined {
  if (outer.length > DEEPEST_CAUSE || outer.includes(error)) return undefined;
  const part = (value: unknown, key?: string): unknown => {
    if (tryEncode(value) !== undefined) return value;
    if (isError(value)) return storableError(value, [...outer, error]);
    if (key === "errors" && Array.isArray(value)) return value.map((each) => part(each));
    return (key === "response" || value instanceof Response) && isResponseLike(value)
      ? storableResponse(value)
      : undefined;
  };
  const properties = keepFields(propertiesWithResponse(error), part);
  return noteStoredStack(fillError(blankError(lineageOf(error), properties), properties), storedStackOf(error));
}

/** The message of what was thrown. That of a plain object is its JSON, which must not quote credentials. */
export function safeMessageOf(thrown: unknown): string {
  return unlessThrown(() => messageOf(withoutCredentials(thrown))) ?? "a value that is not an Error was thrown";
}

/** Never fails: a failure must be recorded, even if only its message can be. */
export function encodeThrown(thrown: unknown, { isFailure = true } = {}): Encoded {
  const options = { what: "An error", isFailure };
  return (
    unlessThrown(() => encodeNow(withoutCredentials(thrown), options)) ??
    unlessThrown(() => (isError(thrown) ? encodeNow(storableError(thrown, []), options) : undefined)) ??
    encodeNow(new Error(safeMessageOf(thrown).slice(0, LONGEST_FALLBACK_MESSAGE)), options)
  );
}

export function decode(encoded: Encoded, importer: Importer = inertImporter): unknown {
  if (typeof encoded === "string" && PRIMITIVE.test(encoded)) return JSON.parse(encoded)[0];
  const [textBytes, ...attachments] = typeof encoded === "string" ? [] : unpack(encoded);
  const reviver = new Reviver(attachments, importer);
  return parse(textBytes ? fromUtf8(textBytes) : String(encoded), { $: reviver.revive.bind(reviver) });
}

export const toBytes = (encoded: Encoded): Uint8Array =>
  typeof encoded === "string" ? pack([toUtf8(encoded)]) : encoded;
