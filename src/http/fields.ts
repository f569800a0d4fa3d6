// The pieces that request schemas are made of. A query's values arrive as text, so those convert as they check.
import * as z from "zod/mini";
import { toMilliseconds } from "../codec/duration.ts";
import { messageOf } from "../codec/errors.ts";

const MOST_ITEMS = 1000;
const LONGEST_WAIT_MS = 5 * 60_000;

export const optional = <Schema extends z.ZodMiniType>(schema: Schema, description: string) =>
  z.optional(schema).check(z.describe(description));

/** Text that `convert` turns into a value, or refuses by throwing. */
export function converted<Output>(convert: (text: string) => Output) {
  return z.pipe(
    z.string(),
    z.transform((input: string, context) => {
      try {
        return convert(input.trim());
      } catch (error) {
        context.issues.push({ code: "custom", input, message: messageOf(error) });
        return z.NEVER;
      }
    }),
  );
}

export function refuse(text: string, expected: string): never {
  throw new Error(`${JSON.stringify(text)} is not ${expected}.`);
}

export const flag = converted((text) => {
  if (!/^(true|false|1|0)$/i.test(text)) refuse(text, "true or false");
  return /^(true|1)$/i.test(text);
});

export const integer = converted((text) => (/^-?\d{1,15}$/.test(text) ? Number(text) : refuse(text, "a whole number")));

/** `Date` would take the 30th of February for a day in March. */
export const isRealDay = (day: string): boolean => new Date(day).toJSON()?.startsWith(day) === true;

export const moment = converted((text) => {
  // An offset's "+" arrives as a space unless it was escaped.
  const written = text.replace(/(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$/, "$1+$2");
  const ms = /^\d{4}-\d\d-\d\d/.test(written) ? Date.parse(written) : Number.NaN;
  return Number.isNaN(ms) || !isRealDay(written.slice(0, 10))
    ? refuse(text, 'a time such as "2026-03-01" or "2026-03-01T09:30:00Z"')
    : ms;
});

export const wait = optional(
  converted((text) => Math.min(toMilliseconds(text, Date.now()), LONGEST_WAIT_MS)),
  'How long to hold the request for something to report, such as "10s". Five minutes at most.',
);

export const paging = {
  limit: optional(
    converted((text) =>
      /^0*[1-9]\d*$/.test(text) ? Math.min(Number(text), MOST_ITEMS) : refuse(text, "a whole number from 1 up"),
    ),
    "Items in a page, 1,000 at most.",
  ),
  cursor: optional(z.string(), "The cursor of the page before."),
  order: optional(z.enum(["asc", "desc"]), "By time of creation."),
};

export const stacks = optional(flag, "Whether errors in the run's values come with their stacks.");

export const valueOptions = {
  resolveData: optional(z.enum(["all", "none"]), '"none" leaves out inputs, outputs, errors and payloads.'),
  stacks,
};
