// Perdure finds its bindings by name, so nothing else in a configuration may have those names.
import { valueAt } from "./change.ts";
import { refusal } from "./refusal.ts";

/** By name, where the binding belongs and what it is. */
const RESERVED = {
  WORKFLOW_INDEX: { home: "d1_databases", kind: "D1 database" },
  WORKFLOW_RUNS: { home: "durable_objects.bindings", kind: "Durable Object namespace" },
};

/** Every other kind of binding has its name under "binding". */
const NAMED_BY_NAME = /^(\w+\.bindings|send_email|ratelimits)$/;
const NAMED_BY_KEY = /^(vars|wasm_modules|text_blobs|data_blobs)$/;
const HOLDS_NO_BINDINGS = /^(env|previews|define|alias)$/;

/** The settings, such as `queues.producers`, that give something this name. */
function placesOf(name: string, value: unknown, place = ""): string[] {
  if (typeof value !== "object" || value === null || HOLDS_NO_BINDINGS.test(place)) return [];
  if (NAMED_BY_KEY.test(place)) return name in value ? [place] : [];
  if (Array.isArray(value)) return value.flatMap((each) => placesOf(name, each, place));
  if (valueAt(value, [NAMED_BY_NAME.test(place) ? "name" : "binding"]) === name) return [place];
  return Object.entries(value).flatMap(([key, inner]) => placesOf(name, inner, place ? `${place}.${key}` : key));
}

/** `section` is the top level of the file, or the environment that `prefix` leads to. */
export function checkBindingNames(section: object, prefix: string, file: string): void {
  for (const [name, { home, kind }] of Object.entries(RESERVED)) {
    const rivalsIn = (value: unknown): string[] => placesOf(name, value).filter((place) => place !== home);
    const inPreviews = rivalsIn(valueAt(section, ["previews"])).map((place) => `previews.${place}`);
    const [rival] = [...rivalsIn(section), ...inPreviews];
    if (rival === undefined) continue;
    throw refusal(
      `In ${file}, "${prefix}${rival}" has something named ${name}, and Perdure needs that name for its ${kind}.`,
      "Rename it, there and in the code that uses it, and run perdure init again.",
    );
  }
}
