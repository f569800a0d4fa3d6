// Reads values and files as people type and save them.
import { buffer } from "node:stream/consumers";
import JSON5 from "json5";
import { decode, readText } from "../compiler/text-file.ts";

function refuseLossyNumber(key: string, value: unknown): unknown {
  if (typeof value !== "number" || Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
  const subject = key ? `the number at "${key}"` : "this number";
  throw new RangeError(`JSON cannot carry ${subject} exactly. Write it as text, in double quotes`);
}

function parseJson(text: string, source: string): unknown {
  try {
    try {
      return JSON.parse(text, refuseLossyNumber);
    } catch {
      return JSON5.parse(text, refuseLossyNumber);
    }
  } catch (error) {
    const problem = text.trim() ? (error as Error).message.replace("JSON5: ", "") : "it is empty";
    const advice = /[“”‘’]/.test(text) ? " It has curly quotes; type straight ones." : "";
    throw new Error(`${source} is not usable as JSON: ${problem}.${advice}`);
  }
}

const SCALAR = /^(true|false|null|-?(0|[1-9]\d*)(\.\d+)?)$/;

/** Text that sets out to be JSON must succeed, so that a slip is never sent as a string. `007` and `1e5` are text. */
export function parseValue(given: string): unknown {
  // Windows' cmd passes on the single quotes that other shells remove.
  const text = given.trim().replace(/^'(\s*[[{"].*)'$/s, "$1");
  if (!/^[[{"“]/.test(text) && !SCALAR.test(text)) return given;
  return parseJson(text, given.length > 60 ? `${given.slice(0, 60)}…` : given);
}

/** A command-line value: `@file`, `-` for standard input, JSON, or else text. */
export async function readValue(given: string): Promise<unknown> {
  if (given === "-" || given === "@-") {
    return parseJson(decode(await buffer(process.stdin), "Standard input"), "Standard input");
  }
  return given.startsWith("@") ? parseJson(readText(given.slice(1)), given.slice(1)) : parseValue(given);
}

/** Takes `key=value` or, as the HTTP API writes it, `key:value`. */
export function parseAttribute(text: string): [key: string, value: string] {
  const [, key, value = ""] = /^([^=]+)=(.*)$/s.exec(text) ?? /^([^:]+):(.*)$/s.exec(text) ?? [];
  if (!key) throw new Error(`Write the attribute ${JSON.stringify(text)} as key=value.`);
  return [key, value];
}
