// Decides how each kind of value reads: as one piece of text, or as a label with parts under it.
import { isTagged, type Json, TAG, type Tagged } from "../../../http/json-value.ts";
import { plural, splitName } from "../format.ts";

const PREVIEW_BYTES = 48;
const LINE_CHARACTERS = 56;
const RUN_CLASS = "class//perdure//Run";

export interface Shape {
  /** Chooses the colour. */
  kind: "string" | "number" | "keyword" | "type" | "error" | "plain" | "run";
  text: string;
  parts?: [key: string, value: Json][];
  stack?: string;
}

function bytesShape({ type, length, base64 }: Extract<Tagged, { [TAG]: "Bytes" }>): Shape {
  const head = atob(base64.slice(0, (PREVIEW_BYTES / 3) * 4));
  const hex = Array.from(head, (byte) => byte.charCodeAt(0).toString(16).padStart(2, "0")).join(" ");
  return { kind: "type", text: `${type}(${length.toLocaleString()}) ${hex}${length > PREVIEW_BYTES ? " …" : ""}` };
}

function entriesShape(name: string, entries: [Json, Json][]): Shape {
  const parts = entries.map(([key, value], at): [string, Json] => {
    if (typeof key === "string") return [key, value];
    const shape = shapeOf(key);
    return shape.parts ? [String(at), { key, value }] : [shape.text, value];
  });
  return { kind: "type", text: `${name}(${entries.length.toLocaleString()})`, parts };
}

const listed = (items: Json[]): Shape["parts"] => items.map((item, at) => [String(at), item]);

function taggedShape(value: Tagged): Shape {
  const without = (...keys: string[]) => Object.entries(value).filter(([key]) => key !== TAG && !keys.includes(key));
  switch (value[TAG]) {
    case "undefined":
      return { kind: "keyword", text: "undefined" };
    case "Number":
      return { kind: "number", text: value.value };
    case "BigInt":
      return { kind: "number", text: `${value.value}n` };
    case "Date":
    case "RegExp":
    case "URL":
    case "URLSearchParams":
      return { kind: "type", text: `${value[TAG]} ${value.value ?? "(invalid)"}` };
    case "Map":
    case "Headers":
    case "FormData":
    case "Object":
      return entriesShape(value[TAG], value.entries);
    case "Set":
      return { kind: "type", text: `Set(${value.values.length.toLocaleString()})`, parts: listed(value.values) };
    case "Bytes":
      return bytesShape(value);
    case "Error": {
      const { name, message } = value;
      // A message may quote frames of some other program's.
      const stack = value.stack && String(value.stack).replace(/\n +at /.test(message) ? message : "", "");
      return { kind: "error", text: `${name}: ${message}`, parts: without("name", "message", "stack"), stack };
    }
    case "Instance":
      if (value.class === RUN_CLASS) return { kind: "run", text: String(value.data) };
      return { kind: "type", text: splitName(value.class).name, parts: shapeOf(value.data).parts ?? without("class") };
    case "Cycle":
      return { kind: "keyword", text: `circular, ${plural(value.up, "level")} up` };
    case "Omitted":
      return { kind: "keyword", text: `Not shown. ${value.reason}` };
    default:
      return { kind: "type", text: value[TAG], parts: without() };
  }
}

export function shapeOf(value: Json): Shape {
  if (typeof value === "string") return { kind: "string", text: value };
  if (typeof value === "number") return { kind: "number", text: String(value) };
  if (typeof value !== "object" || value === null) return { kind: "keyword", text: String(value) };
  if (isTagged(value)) return taggedShape(value);
  if (Array.isArray(value)) {
    return { kind: "plain", text: value.length ? `[${plural(value.length, "item")}]` : "[]", parts: listed(value) };
  }
  const parts = Object.entries(value);
  return { kind: "plain", text: parts.length ? `{${plural(parts.length, "field")}}` : "{}", parts };
}

const isError = (value: Json | undefined): value is Json & { cause?: Json } =>
  isTagged(value) && value[TAG] === "Error";

/** An error and the errors that caused it, innermost first. Nothing for any other value. */
export function causeFirst(value: Json): Shape[] {
  const chain: Shape[] = [];
  for (let link: Json | undefined = value; isError(link); link = link.cause) {
    const { parts, ...shape } = shapeOf(link);
    const fields = parts?.filter(
      ([key, part]) => !(key === "cause" && isError(part)) && !(key === "fatal" && part === true),
    );
    chain.unshift({ ...shape, parts: fields });
  }
  // A step that is out of retries fails with the stack of what it threw.
  return chain.map((shape, at) => (shape.stack === chain[at - 1]?.stack ? { ...shape, stack: undefined } : shape));
}

/** What is left of `room` once the value is written on one line. It stops as soon as nothing is. */
function roomAfter(value: Json, room: number): number {
  if (typeof value !== "object" || value === null) return room - String(value).length - 2;
  if (isTagged(value)) return -1;
  let left = room - 2;
  for (const [key, part] of Object.entries(value)) {
    if (left < 0) break;
    left = roomAfter(part, left - key.length - 2);
  }
  return left;
}

export const isSmall = (value: Json): boolean => roomAfter(value, LINE_CHARACTERS) >= 0;
