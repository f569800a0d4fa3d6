// What a list of events can tell of a step at a glance, without its values.
import type { EventView } from "../journal/events.ts";
import { builtInId } from "../scope/definitions.ts";
import { display } from "./display.ts";
import { isTagged, type Json, TAG } from "./json-value.ts";
import type { EventJson } from "./replies.ts";

const MOST_CHARACTERS = 80;

function* joined<Item>(items: Item[], write: (item: Item) => Iterable<string>): Generator<string> {
  for (const [at, item] of items.entries()) {
    if (at > 0) yield ", ";
    yield* write(item);
  }
}

/** In pieces, so that only the start of a long value is ever written. */
function* written(value: Json): Generator<string> {
  if (typeof value === "string") yield JSON.stringify(value.slice(0, MOST_CHARACTERS));
  else if (typeof value !== "object" || value === null) yield String(value);
  else if (isTagged(value)) yield "value" in value ? String(value.value) : value[TAG];
  else if (Array.isArray(value)) {
    yield "[";
    yield* joined(value, written);
    yield "]";
  } else {
    yield "{ ";
    yield* joined(Object.entries(value), function* ([key, part]) {
      yield `${key}: `;
      yield* written(part);
    });
    yield " }";
  }
}

function previewOf(args: Json | undefined): string | undefined {
  let text = "";
  for (const piece of joined(Array.isArray(args) ? args : [], written)) {
    text += piece;
    if (text.length > MOST_CHARACTERS) return `${text.slice(0, MOST_CHARACTERS).toWellFormed()}…`;
  }
  return text || undefined;
}

/** A large value is stored apart from its event, and is not fetched for this. */
export function previewFields({ eventType, eventData, value }: EventView): Partial<EventJson["eventData"]> {
  const stored = value?.stored;
  const isStart = eventData.stepName === builtInId("start");
  if (typeof stored !== "string") return stored && eventType === "step_created" ? { preview: "…" } : {};
  if (eventType === "step_completed" && isStart) return { childRunId: Object(display(stored)).data };
  if (eventType !== "step_created") return {};
  const args = display(stored, { pick: (input) => Object(input).args });
  if (!isStart || !Array.isArray(args)) return { preview: previewOf(args) };
  return { workflowName: String(args[0]), preview: previewOf(args[1]) };
}
