import * as fc from "fast-check";
import { expect, test } from "vitest";
import { toMilliseconds } from "../../src/codec/duration.ts";

fc.configureGlobal({ seed: 1, numRuns: 300 });

const NOW = Date.UTC(2026, 0, 1);
const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
const ms = (duration) => toMilliseconds(duration, NOW);

test.each([
  [1500, 1500],
  [0.2, 1],
  [-0, 0],
  ["1500", 1500],
  ["90s", 90 * SECOND],
  [".5h", 30 * MINUTE],
  ["0.03 minutes", 1800],
  ["1w", 7 * DAY],
  ["1 month", 30 * DAY],
  ["2 Years", 730 * DAY],
  ["1h30m", 90 * MINUTE],
  ["1 hour, 30 minutes", 90 * MINUTE],
  ["1 day, 2 hours, and 3 secs", DAY + 2 * HOUR + 3 * SECOND],
  ["\ufeff 5\u00a0min\r\n", 5 * MINUTE],
  ["PT5M", 5 * MINUTE],
  ["p1m", 30 * DAY],
  ["P1DT0,5H", DAY + 30 * MINUTE],
  ["2026-01-01T02:00+01:00", HOUR],
  [new Date(NOW + 5), 5],
  [new Date(0), 0],
])("%j is %i ms", (duration, expected) => expect(ms(duration)).toBe(expected));

// Each of these has no meaning or more than one, and a guess would wake a run at the wrong time.
test.each([
  ...["", " ", "soon", "h", "5 parsecs", "-5s", "1h 30", "1:30", "1,5h", "1,000ms", "1 000 ms", "1.2.3s", "1e3s"],
  ...["1h-30m", "5 minutes ago", "P", "PT", "P1H", "2026-01-02", "2026-01-02T09:00", "2026-13-45T00:00Z", "1001 years"],
])("%j is refused, and quoted", (text) => expect(() => ms(text)).toThrow(JSON.stringify(text)));

test.each([-1, Number.NaN, Number.POSITIVE_INFINITY, new Date(Number.NaN), undefined, null, true, { hours: 1 }])(
  "%o is refused",
  (duration) => expect(() => ms(duration)).toThrow("is not a duration"),
);

const UNITS = [
  [1, ["ms", "milliseconds"]],
  [SECOND, ["s", "sec", "seconds"]],
  [MINUTE, ["m", "min", "minute"]],
  [HOUR, ["h", "hr", "hours"]],
  [DAY, ["d", "day", "days"]],
  [7 * DAY, ["w", "weeks"]],
].flatMap(([size, names]) => names.map((name) => ({ size, name })));

test("terms add up, however they are spelt, spaced and cased", async () => {
  const term = fc.record({
    amount: fc.nat(999),
    gap: fc.constantFrom("", " ", " \t"),
    unit: fc.constantFrom(...UNITS),
  });
  const separator = fc.constantFrom("", " ", ", ", " and ");
  const typed = fc.tuple(fc.array(term, { minLength: 1, maxLength: 4 }), separator).chain(([terms, between]) => {
    const text = terms.map(({ amount, gap, unit }) => amount + gap + unit.name).join(between);
    const total = terms.reduce((sum, { amount, unit }) => sum + amount * unit.size, 0);
    return fc.tuple(fc.mixedCase(fc.constant(text)), fc.constant(total));
  });
  await fc.assert(fc.property(typed, ([text, total]) => void expect(ms(text)).toBe(total)));
});

test("ISO 8601 agrees with words", async () => {
  await fc.assert(
    fc.property(fc.array(fc.nat(400), { minLength: 6, maxLength: 6 }), ([y, mo, d, h, m, s]) => {
      expect(ms(`P${y}Y${mo}M${d}DT${h}H${m}M${s}S`)).toBe(ms(`${y}y ${mo}mo ${d}d ${h}h ${m}m ${s}s`));
    }),
  );
});

test("any text gives whole milliseconds or the one error", async () => {
  const nearly = fc.string({ unit: fc.constantFrom(..."0159.,:- PTmshdwy") });
  await fc.assert(
    fc.property(fc.oneof(nearly, fc.string({ unit: "binary" })), (text) => {
      try {
        return Number.isSafeInteger(ms(text)) && ms(text) >= 0;
      } catch (error) {
        return error instanceof RangeError && error.message.startsWith(JSON.stringify(text));
      }
    }),
  );
});
