// HTTP clients hang the request, with its credentials, on their errors. A log is kept for weeks and shown to operators.
import { namedFieldsOf } from "./array-fields.ts";
import { copyResponse, isRequest } from "./bodies.ts";
import { type Fields, fieldsIn, isPlainObject, isResponseLike, plainResponse } from "./responses.ts";

/** What a value is part of, as far as the keys that lead to it tell. */
type Place = "other" | "request" | "response" | "headers";

const REQUEST_KEY = /request|^_?req$|(config|options|opts)$|^init$/i;
const HEADERS_KEY = /headers?$/i;
const REQUEST_HEADERS_KEY = /(^_?req|request|^raw)[_-]?headers?$/i;
/** Settings that a client turns into headers. */
const LOGIN_KEY = /^(auth|username|password|cookies?)$/;
const SECRET_HEADER = /^(set-cookie|cookie|(proxy-)?authorization|(x-)?api-key)$/i;

const isObject = (value: unknown): value is object => typeof value === "object" && value !== null;

/** Tells HTTP headers from the `headers: true` or the column names of a parser's options. */
function holdsHeaders(key: string, value: unknown): boolean {
  const isHeader = (part: unknown): boolean => isObject(part) || (typeof part === "string" && part.includes(":"));
  if (value instanceof Headers) return true;
  return HEADERS_KEY.test(key) && (Array.isArray(value) ? value.some(isHeader) : isHeader(value));
}

function placeOf(key: string, outer: Place): Place {
  if (HEADERS_KEY.test(key)) return "headers";
  if (key === "response") return "response";
  return outer === "request" || REQUEST_KEY.test(key) ? "request" : "other";
}

/** Gives the test for which of an object's fields are to be left out. */
function secretsOf(fields: Fields, place: Place): (key: string, value: unknown) => boolean {
  if (place === "headers") return (key) => SECRET_HEADER.test(key);
  const hasMethod = typeof fields.method === "string";
  const isAnswer = isResponseLike(fields);
  const isRequest = place === "request" || (hasMethod && !isAnswer);
  const hasHeaders = isRequest && Object.entries(fields).some(([key, value]) => holdsHeaders(key, value));
  return (key, value) =>
    REQUEST_HEADERS_KEY.test(key) ||
    (hasHeaders && (holdsHeaders(key, value) || LOGIN_KEY.test(key))) ||
    (place === "response" && isAnswer && /^(config|request|req)$/.test(key) && isObject(value));
}

/** One pass over a value. Errors within it are left alone, as each gets a pass of its own when it is stored. */
class Redaction {
  hasChanged = false;
  readonly #copies = new Map<Place, Map<object, unknown>>();

  copy(value: unknown, place: Place): unknown {
    if (!isObject(value)) return value;
    if (this.#copiesIn(place).has(value)) return this.#copiesIn(place).get(value);
    if (Array.isArray(value)) return this.#list(value, place);
    if (isPlainObject(value)) return this.#fill(value, fieldsIn(value), place, {});
    if (value instanceof Map) return this.#map(value, place);
    if (value instanceof Set) return this.#set(value, place);
    if (value instanceof Headers) return this.#headers(value);
    if (isRequest(value)) return this.#changed(new Request(value.url, { method: value.method }));
    const plain = place === "response" ? plainResponse(value) : undefined;
    if (plain) return this.#changed(this.#fill(value, plain, place, {}));
    if (!(value instanceof Response)) return value;
    const headers = this.#headers(value.headers);
    return headers === value.headers ? value : copyResponse(value, { headers, withBody: true });
  }

  #changed<Copy>(copy: Copy): Copy {
    this.hasChanged = true;
    return copy;
  }

  #copiesIn(place: Place): Map<object, unknown> {
    const copies = this.#copies.get(place) ?? new Map();
    this.#copies.set(place, copies);
    return copies;
  }

  #headers(headers: Headers): Headers {
    const all = [...headers];
    const kept = all.filter(([name]) => !SECRET_HEADER.test(name));
    return kept.length === all.length ? headers : this.#changed(new Headers(kept));
  }

  #list(items: unknown[], place: Place): unknown[] {
    const copy: unknown[] = [];
    this.#copiesIn(place).set(items, copy);
    const isSecret = (item: unknown): boolean =>
      place === "headers" && Array.isArray(item) && typeof item[0] === "string" && SECRET_HEADER.test(item[0]);
    const kept = items.some(isSecret) ? this.#changed(items.filter((item) => !isSecret(item))) : items;
    copy.length = kept.length;
    kept.forEach((item, at) => {
      copy[at] = this.copy(item, place);
    });
    const fields = namedFieldsOf(items);
    return fields.length > 0 ? this.#fill(items, Object.fromEntries(fields), place, copy) : copy;
  }

  #set(items: Set<unknown>, place: Place): Set<unknown> {
    const copy = new Set();
    this.#copiesIn(place).set(items, copy);
    for (const item of items) copy.add(this.copy(item, place));
    return copy;
  }

  #map(entries: Map<unknown, unknown>, place: Place): Map<unknown, unknown> {
    const copy = new Map();
    this.#copiesIn(place).set(entries, copy);
    const isSecret = secretsOf(Object.fromEntries([...entries].filter(([key]) => typeof key === "string")), place);
    for (const [key, value] of entries) {
      const name = typeof key === "string" ? key : "";
      if (isSecret(name, value)) this.hasChanged = true;
      else copy.set(key, this.copy(value, placeOf(name, place)));
    }
    return copy;
  }

  #fill<Copy extends object>(source: object, fields: Fields, place: Place, copy: Copy): Copy {
    this.#copiesIn(place).set(source, copy);
    const isSecret = secretsOf(fields, place);
    for (const [key, field] of Object.entries(fields)) {
      if (isSecret(key, field)) {
        this.hasChanged = true;
        continue;
      }
      // An assignment would take a key "__proto__" for the prototype.
      const value = this.copy(field, placeOf(key, place));
      Object.defineProperty(copy, key, { value, enumerable: true, writable: true, configurable: true });
    }
    return copy;
  }
}

/** An error's fields, or a thrown value, without any request's headers or response's cookies. Itself if it has none. */
export function withoutCredentials(value: unknown): unknown {
  const redaction = new Redaction();
  const copy = redaction.copy(value, "other");
  return redaction.hasChanged ? copy : value;
}
