// The `response` that HTTP clients put on their errors, each in a shape of its own.
import { copyResponse } from "./bodies.ts";
import { isError } from "./errors.ts";
import { WORKFLOW_SERIALIZE } from "./references.ts";

export type Fields = Record<string, unknown>;

const HEAD = ["status", "statusText", "statusCode", "statusMessage", "url", "ok", "redirected"];
const PARSED_BODY = ["data", "_data"];
const BODY = [...PARSED_BODY, "body", "text"];

/** A getter that throws has no value to keep, and must not hide the error that it is on. */
export function fieldsIn(source: object, keys: Iterable<string> = Object.keys(source)): Fields {
  const entries: [string, unknown][] = [];
  for (const key of keys) {
    try {
      if (key in source) entries.push([key, Reflect.get(source, key)]);
    } catch {}
  }
  return Object.fromEntries(entries);
}

export function isPlainObject(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && [Object.prototype, null].includes(Object.getPrototypeOf(value));
}

function isData(value: unknown, seen = new Set<unknown>()): boolean {
  if (typeof value !== "object" || value === null) return typeof value !== "function" && typeof value !== "symbol";
  if (seen.has(value) || value instanceof Date || value instanceof ArrayBuffer || ArrayBuffer.isView(value))
    return true;
  seen.add(value);
  const isContainer = Array.isArray(value) || isPlainObject(value);
  return isContainer && Object.values(fieldsIn(value)).every((part) => isData(part, seen));
}

export const dataIn = (source: object, keys?: string[]): Fields =>
  Object.fromEntries(Object.entries(fieldsIn(source, keys)).filter(([, value]) => isData(value)));

export function isResponseLike(value: unknown): value is object {
  if (typeof value !== "object" || value === null) return false;
  return Object.values(fieldsIn(value, ["status", "statusCode"])).some((status) => typeof status === "number");
}

/** Headers of a client's own class, as something that can be stored. */
export function plainHeaders(headers: unknown): unknown {
  if (typeof headers !== "object" || headers === null) return undefined;
  if (headers instanceof Headers || headers instanceof Map || Array.isArray(headers)) return headers;
  const isLikeHeaders = "getSetCookie" in headers && Symbol.iterator in headers && Object.keys(headers).length === 0;
  return isLikeHeaders ? Object.fromEntries(headers as Iterable<[string, string]>) : dataIn(headers);
}

/** A stored `Response` has no place for a parsed body, and none can be made with a status below 200. */
const staysResponse = (response: Response): boolean =>
  response.status >= 200 && !PARSED_BODY.some((key) => key in response);

/** The status, headers and data of a response, unless its class is one that is stored as it is. */
export function plainResponse(response: object): Fields | undefined {
  const isStorable = response instanceof Response ? staysResponse(response) : isError(response);
  if (isStorable || WORKFLOW_SERIALIZE in Object(response.constructor) || !isResponseLike(response)) return undefined;
  const headers = plainHeaders(fieldsIn(response, ["headers"]).headers);
  const parts = dataIn(response, [...HEAD, ...(response instanceof Response ? PARSED_BODY : BODY)]);
  return headers === undefined ? parts : { ...parts, headers };
}

/** What can be had of a response at once, with no body to wait for. */
export function responseAtHand(response: object): object | undefined {
  const plain = plainResponse(response);
  return plain ?? (response instanceof Response ? copyResponse(response, { withBody: false }) : undefined);
}
