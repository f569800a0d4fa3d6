// Applies edits, made to a run's input as the API shows it, to the input as it was stored.
import { fillArray, namedFieldsOf } from "../codec/array-fields.ts";
import type { Importer } from "../codec/boundary.ts";
import { EntityConflictError, invalid, messageOf } from "../codec/errors.ts";
import { decode, type Encoded } from "../codec/value.ts";
import { display } from "./display.ts";
import { isRealDay } from "./fields.ts";
import { isTagged, type Json, TAG } from "./json-value.ts";

/** A part of the stored input, and how the API shows it. */
interface Original {
  value: unknown;
  shown: Json | undefined;
}

const isContainer = (json: Json | undefined): json is Json[] | Record<string, Json> =>
  typeof json === "object" && json !== null && !isTagged(json);

const isSame = (a: Json | undefined, b: Json | undefined): boolean => JSON.stringify(a) === JSON.stringify(b);

function listOf(json: Json | undefined): Json[] {
  if (Array.isArray(json)) return json;
  throw new TypeError("It needs a list.");
}

function textOf(json: Json | undefined, pattern: RegExp, expected: string): string {
  if (typeof json === "string" && pattern.test(json)) return json;
  throw new TypeError(`Its value must be ${expected}.`);
}

function dateOf(json: Json | undefined): Date {
  const text = textOf(json, /^\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-]\d\d:\d\d))?$/, "an ISO time with its zone");
  if (!Number.isNaN(Date.parse(text)) && isRealDay(text.slice(0, 10))) return new Date(text);
  throw new TypeError(`There is no such time as ${text}.`);
}

/** The kinds whose shown form says all that there is to them. */
function revived(json: Record<string, Json>, part: (json: Json) => unknown): unknown {
  const pairs = (): [unknown, unknown][] =>
    listOf(json.entries).map((pair) => listOf(pair).map(part) as [unknown, unknown]);
  switch (json[TAG]) {
    case "undefined":
      return undefined;
    case "Number":
      return Number(textOf(json.value, /^(NaN|-?Infinity|-0)$/, "NaN, Infinity, -Infinity or -0"));
    case "BigInt":
      return BigInt(textOf(json.value, /^-?\d+$/, "digits, as text"));
    case "Date":
      return dateOf(json.value);
    case "URL":
      return new URL(String(json.value));
    case "Set":
      return new Set(listOf(json.values).map(part));
    case "Map":
      return new Map(pairs());
    case "Object":
      return Object.fromEntries(pairs());
    default:
      throw new TypeError("Leave it as it is and where it is, or replace it with plain JSON.");
  }
}

function merged(edited: Json, original: Original | undefined, path: string): unknown {
  if (typeof edited !== "object" || edited === null) return edited;
  if (original && isSame(edited, original.shown)) return original.value;
  if (isTagged(edited)) {
    try {
      return revived(edited as Record<string, Json>, (part) => merged(part, undefined, path));
    } catch (error) {
      throw invalid(`The ${edited[TAG]} at ${path} cannot be changed like this. ${messageOf(error)}`);
    }
  }
  const { value, shown } = original ?? {};
  const isAlike = isContainer(shown) && Array.isArray(shown) === Array.isArray(edited);
  // Once a list has grown or shrunk, a place no longer tells which of two look-alikes is meant.
  const isAligned = isAlike && (!Array.isArray(edited) || edited.length === shown.length);
  const entries = Object.entries(edited).map(([key, part]): [string, unknown] => {
    const isKept = isAligned && Object.hasOwn(shown, key);
    const was = isKept ? { value: Object(value)[key], shown: Object(shown)[key] } : undefined;
    return [key, merged(part, was, Array.isArray(edited) ? `${path}[${key}]` : `${path}.${key}`)];
  });
  if (!Array.isArray(edited)) {
    return Object.setPrototypeOf(Object.fromEntries(entries), Object.getPrototypeOf(isAlike ? value : {}));
  }
  const items = entries.map(([, item]) => item);
  return fillArray([], items, isAlike ? namedFieldsOf(value as unknown[]) : []);
}

function refuseLive(): never {
  throw new Error("It holds a stream or an abort signal, which belongs to the first run.");
}

const importer: Importer = { readable: refuseLive, writable: refuseLive, controller: refuseLive };

function decodeArguments(input: Encoded): unknown[] {
  try {
    return decode(input, importer) as unknown[];
  } catch (error) {
    throw new EntityConflictError(`The run's input cannot be used again. ${messageOf(error)} Restart the run instead.`);
  }
}

/** Every part that is shown as it was is the stored one, with all that JSON hides: classes, bytes and credentials. */
export function editedArguments(input: Encoded, edited: Json[] | undefined): unknown[] {
  const value = decodeArguments(input);
  const shown = display(input);
  if (edited === undefined || isSame(edited, shown)) return value;
  if (JSON.stringify(edited).includes(`"${TAG}":"Cycle"`)) {
    throw invalid("An input that refers to itself cannot be edited. Send it unchanged, or without its cycles.");
  }
  return merged(edited, { value, shown }, "args") as unknown[];
}
