// How the API's values, names and times read in a terminal.
import { type InspectOptions, inspect } from "node:util";
import { shortName } from "../../codec/names.ts";
import { isTagged, type Json, TAG, type Tagged } from "../../http/json-value.ts";
import type { EventJson, RunJson } from "../../http/replies.ts";
import { type ErrorLike, report } from "../../stacks/report.ts";
import { escapeText } from "../terminal.ts";

const BRIEF_CHARACTERS = 100;

const verbatim = (text: string): object => ({ [inspect.custom]: () => escapeText(text) });

function labelled(label: string, value: unknown): object {
  return {
    [inspect.custom]: (_: number, options: InspectOptions) => `${escapeText(label)} ${inspect(value, options)}`,
  };
}

function reviveTagged(value: Tagged): unknown {
  const { [TAG]: kind, ...fields } = value;
  if ("entries" in value && kind !== "Error") {
    const entries = (value.entries as Json[][]).map((pair) => pair.map(revive) as [string, unknown]);
    if (kind === "Map") return new Map(entries);
    return kind === "Object" ? Object.fromEntries(entries) : labelled(kind, entries);
  }
  if (value[TAG] === "undefined") return undefined;
  if (value[TAG] === "Number") return Number(value.value);
  if (value[TAG] === "BigInt") return BigInt(value.value);
  if (value[TAG] === "Date") return new Date(value.value ?? Number.NaN);
  if (value[TAG] === "Set") return new Set(value.values.map(revive));
  if (value[TAG] === "Bytes") return verbatim(`${value.type}(${value.length} bytes)`);
  if (value[TAG] === "Instance") return labelled(shortName(value.class), revive(value.data));
  if (value[TAG] !== "Error") return labelled(kind, revive("value" in value ? value.value : (fields as Json)));
  const { [TAG]: _, name, message, stack, ...own } = value;
  const summary = `${name}: ${message}`;
  return Object.keys(own).length > 0 ? labelled(summary, revive(own)) : verbatim(summary);
}

function revive(value: Json | undefined): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(revive);
  if (isTagged(value)) return reviveTagged(value);
  return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, revive(field)]));
}

/** In full, on as many lines as it takes. */
export function showValue(value: Json | undefined, options: InspectOptions = {}): string {
  return inspect(revive(value), {
    depth: null,
    maxArrayLength: null,
    maxStringLength: null,
    breakLength: 100,
    ...options,
  });
}

export const showLine = (value: Json | undefined): string => showValue(value, { breakLength: Infinity, compact: true });

const isErrorJson = (value: unknown): value is ErrorLike =>
  isTagged(value as Json) && (value as Tagged)[TAG] === "Error";

function showFields(error: ErrorLike): string | undefined {
  const { [TAG]: _, name, message, stack, cause, ...own } = error as Record<string, Json>;
  if (Array.isArray(own.errors)) delete own.errors;
  return Object.keys(own).length > 0 ? showValue(own) : undefined;
}

/** What was thrown, with its causes and their stacks. */
export const showThrown = (thrown: Json | undefined): string[] =>
  report(thrown, { isError: isErrorJson, show: (value) => showValue(value as Json), showFields });

/** On one line, and cut short. */
export function showBriefly(value: Json | undefined): string {
  if (value === undefined) return "";
  const isError = isTagged(value) && value[TAG] === "Error";
  const text = isError ? `${value.name}: ${value.message}` : showLine(value);
  return text.length > BRIEF_CHARACTERS ? `${text.slice(0, BRIEF_CHARACTERS - 1)}…` : text;
}

export const showFailure = ({ name, message }: NonNullable<RunJson["failure"]>): string =>
  message ? `${name}: ${message}` : name;

export { shortName };

export function statusOf({ status, paused, stalled }: RunJson): string {
  if (status !== "pending" && status !== "running") return status;
  if (stalled) return `${status} (stalled)`;
  return paused ? `${status} (paused)` : status;
}

export function showQueued({ queued, isDeadlocked }: Pick<RunJson, "queued" | "isDeadlocked">): string | undefined {
  const key = queued?.key === undefined ? "" : ` with the key ${JSON.stringify(queued.key)}`;
  return queued && `A place in ${shortName(queued.name)}${key}${isDeadlocked ? ", which is deadlocked" : ""}`;
}

export const showTime = (iso: string): string => iso.replace(/\.\d+Z$/, "Z");

const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1000],
] as const;

/** Until now, if there is no end. */
export function showSpan(from: string | undefined, to: string | undefined): string {
  if (from === undefined) return "";
  return showDuration(Math.max((to === undefined ? Date.now() : Date.parse(to)) - Date.parse(from), 0));
}

export function showDuration(ms: number): string {
  const unit = UNITS.find(([, size]) => ms >= size);
  return unit ? `${Number((ms / unit[1]).toFixed(1))}${unit[0]}` : `${ms}ms`;
}

export function showEvent({ createdAt, eventType, eventData: data }: EventJson): string {
  const subject = data.stepName ?? data.workflowName ?? data.token ?? data.childRunId;
  const details = [
    subject && shortName(subject),
    data.eventName,
    data.version,
    (data.attempt ?? 0) > 1 && `attempt ${data.attempt}`,
    data.resumeAt && `until ${showTime(data.resumeAt)}`,
    data.timedOut && "timed out",
    data.reason ?? data.cancelReason,
    data.changes?.map(({ key, value }) => `${key}=${value ?? ""}`).join(" "),
    showBriefly([data.error, data.result, data.output, data.payload].find((value) => value !== undefined)),
  ];
  return escapeText(`${createdAt}  ${eventType.padEnd(14)}  ${details.filter(Boolean).join("  ")}`.trimEnd());
}
