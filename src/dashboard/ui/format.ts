import type { RunJson } from "./api.ts";

const UNITS: [suffix: string, ms: number][] = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1000],
];

/** At most two units: "840ms", "2.4s", "3h 20m". */
export function formatDuration(ms: number): string {
  if (ms < 1000) return `${Math.max(0, Math.round(ms))}ms`;
  if (ms < 60_000) return `${Number((ms / 1000).toFixed(ms < 10_000 ? 2 : 1))}s`;
  const at = UNITS.findIndex(([, size]) => ms >= size);
  const counts = UNITS.map(([suffix, size], place) => {
    const count = Math.floor((ms % (UNITS[place - 1]?.[1] ?? Number.POSITIVE_INFINITY)) / size);
    return count > 0 && place <= at + 1 ? `${count}${suffix}` : "";
  });
  return counts.filter(Boolean).join(" ");
}

/** Whole seconds, for a figure that is counting. */
export const formatElapsed = (ms: number): string => (ms < 1000 ? "0s" : formatDuration(ms - (ms % 1000)));

export function formatRelative(time: number, now: number): string {
  const distance = Math.abs(now - time);
  if (distance < 2000) return "just now";
  const [largest] = formatElapsed(distance).split(" ");
  return time < now ? `${largest} ago` : `in ${formatElapsed(distance)}`;
}

const DATE_AND_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });
const CLOCK = new Intl.DateTimeFormat("en-GB", {
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  fractionalSecondDigits: 3,
});

export const formatTime = (time: number | string): string => DATE_AND_TIME.format(new Date(time));
export const formatClock = (time: number | string): string => CLOCK.format(new Date(time));
export const plural = (count: number, noun: string): string =>
  `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

/** The function's name and its module, out of `step//./src/order//charge`. A class-style name is only a name. */
export function splitName(id: string): { name: string; module?: string } {
  const [, module, path] = /^(?:workflow|step|class)\/\/(.+?)\/\/(.+)$/.exec(id) ?? [];
  if (!module || !path) return { name: id };
  return { name: (path === "default" ? module : path).replace(/.*\//, ""), module };
}

export function statusOf({ status, stalled, paused, completedAt, activity }: RunJson): string {
  if (completedAt) return status;
  if (stalled) return "stalled";
  if (paused) return "paused";
  return status === "running" && activity === "waiting" ? "waiting" : status;
}

export const nameOf = ({ workflowName }: { workflowName: string }): string => splitName(workflowName).name;

/** What a parked run waits for, in a few words. A sleep beside another wait is only its timeout. */
export function waitOf({ waitingFor = [], queued, status, startAt, paused }: RunJson, now: number): string | undefined {
  if (paused) return undefined;
  if (queued) return `Waits for a place in ${splitName(queued.name).name}`;
  if (status === "pending" && startAt) return `Starts ${formatRelative(Date.parse(startAt), now)}`;
  const wait = waitingFor.findLast(({ kind }) => kind !== "sleep") ?? waitingFor[0];
  if (!wait) return undefined;
  const { kind, name = "", until } = wait;
  const due = until ? formatRelative(Math.max(now, Date.parse(until)), now) : "";
  if (kind === "sleep") return `Wakes ${due}`;
  if (kind === "retry") return `Retries ${splitName(name).name} ${due}`;
  if (kind === "child") return "Waits for another run";
  return kind === "webhook" ? "Waits for a webhook" : `Waits for the ${kind} ${name}`;
}

export function durationOf({ startedAt, completedAt }: RunJson, now: number): string {
  if (!startedAt) return "–";
  const start = Date.parse(startedAt);
  return completedAt ? formatDuration(Date.parse(completedAt) - start) : formatElapsed(now - start);
}
