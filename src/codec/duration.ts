/** Milliseconds, text such as `"90s"`, `"1h 30m"` or `"PT5M"`, or the `Date` at which the time is up. */
export type Duration = number | string | Date;

const SECOND = 1000;
const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const WEEK = 7 * DAY;
const MONTH = 30 * DAY;
const YEAR = 365 * DAY;
const LONGEST_MS = 1000 * YEAR;

const SPELLINGS: [number, string][] = [
  [1, "ms msec msecs millisecond milliseconds"],
  [SECOND, "s sec secs second seconds"],
  [MINUTE, "m min mins minute minutes"],
  [HOUR, "h hr hrs hour hours"],
  [DAY, "d day days"],
  [WEEK, "w wk wks week weeks"],
  [MONTH, "mo mos month months"],
  [YEAR, "y yr yrs year years"],
];
const UNITS = new Map(SPELLINGS.flatMap(([ms, names]) => names.split(" ").map((name) => [name, ms] as const)));

const TERM = /(\d+(?:\.\d+)?|\.\d+) ?([a-z]+)(?:,? and |, ?| )?/gy;
const ISO_AMOUNT = String.raw`(\d+(?:[.,]\d+)?)`;
const isoTerms = (letters: string): string => [...letters].map((letter) => `(?:${ISO_AMOUNT}${letter})?`).join("");
const ISO = new RegExp(String.raw`^p(?=.)${isoTerms("ymwd")}(?:t(?=\d)${isoTerms("hms")})?$`);
const ISO_UNITS = [YEAR, MONTH, WEEK, DAY, HOUR, MINUTE, SECOND];
const TIMESTAMP = /^\d{4}-\d\d-\d\dT\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)$/i;

function parseIso(match: RegExpExecArray): number {
  return ISO_UNITS.reduce((sum, unit, at) => sum + unit * Number(match[at + 1]?.replace(",", ".") ?? 0), 0);
}

function parseTerms(text: string): number {
  let total = 0;
  let consumed = 0;
  for (const [term, amount, unit = ""] of text.matchAll(TERM)) {
    total += Number(amount) * (UNITS.get(unit) ?? Number.NaN);
    consumed += term.length;
  }
  return consumed > 0 && consumed === text.length ? total : Number.NaN;
}

function parseText(given: string, now: number): number {
  const text = given.trim().toLowerCase().replace(/\s+/g, " ");
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
  if (TIMESTAMP.test(text)) return Math.max(0, Date.parse(text.toUpperCase()) - now);
  const iso = ISO.exec(text);
  return iso ? parseIso(iso) : parseTerms(text);
}

function measure(duration: unknown, now: number): number {
  if (typeof duration === "number") return duration;
  if (typeof duration === "string") return parseText(duration, now);
  return duration instanceof Date ? Math.max(0, duration.getTime() - now) : Number.NaN;
}

/** The whole milliseconds in a duration, rounded up so that nothing wakes early. A past `Date` gives 0. */
export function toMilliseconds(duration: Duration, now: number): number {
  const ms = measure(duration, now);
  // Rounding first sheds binary noise: 0.03 minutes is 1800 ms, not 1801.
  if (ms >= 0 && ms <= LONGEST_MS) return Math.ceil(Number(ms.toFixed(3))) + 0;
  const quoted = typeof duration === "string" ? JSON.stringify(duration) : String(duration);
  throw new RangeError(
    `${quoted} is not a duration. Give milliseconds, a Date, or text such as "90s", "1h 30m" or "PT5M", ` +
      "from zero up to 1,000 years.",
  );
}

/** Whether the duration names a time, and so means the same whenever it is measured. */
export const isAbsolute = (duration: Duration): boolean =>
  typeof duration === "string" ? TIMESTAMP.test(duration.trim()) : typeof duration !== "number";

export const toDeadline = (duration: Duration, now: number): number => now + toMilliseconds(duration, now);
