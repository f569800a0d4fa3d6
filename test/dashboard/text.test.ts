// How the pages read stacks, schedules and what people type.
import { describe, expect, test } from "vitest";
import { framesOf, packagesOf } from "../../src/dashboard/ui/kit/frames.ts";
import { parseJson } from "../../src/dashboard/ui/kit/json-text.ts";
import { nextFiring } from "../../src/dashboard/ui/workflows/cron.ts";

const stackOf = (...frames: string[]) => ["Error: two\nlines", ...frames.map((frame) => `    at ${frame}`)].join("\n");

describe("a stack", () => {
  test("has the app's frames apart from those of packages", () => {
    const runs = framesOf(
      stackOf(
        "request (node_modules/.pnpm/stripe@1/node_modules/stripe/lib/http.js:4:2)",
        "send (node_modules/@scope/client/index.js:9:1)",
        "#charge (src/pay.ts:12:9)",
        "async src/index.js:3:1",
      ),
    );
    expect(runs.map(({ isOwn, lines }) => [isOwn, lines.length])).toEqual([
      [false, 2],
      [true, 2],
    ]);
    expect(packagesOf(runs[0])).toEqual(["stripe", "@scope/client"]);
  });

  test.each(["file:///home/a/.wrangler/tmp/dev-1/", ""])(
    "of an earlier release opens at the app's frame: %s",
    (folder) => {
      const frames = [
        `charge (${folder}index.js:9000:4)`,
        `async ${folder}index.js:200:2`,
        `async #run (${folder}index.js:6000:1)`,
      ];
      expect(framesOf(stackOf(...frames))).toEqual([
        { isOwn: true, lines: ["at charge (index.js:9000:4)"] },
        { isOwn: false, lines: ["at async index.js:200:2", "at async #run (index.js:6000:1)"] },
      ]);
    },
  );

  test("from Node keeps its paths", () => {
    const frames = ["charge (file:///app/src/pay.js:120:4)", "file:///app/src/order.js:300:2"];
    const lines = ["at charge (/app/src/pay.js:120:4)", "at /app/src/order.js:300:2"];
    expect(framesOf(stackOf(...frames))).toEqual([{ isOwn: true, lines }]);
  });

  test("from Python is its traceback", () => {
    expect(framesOf('PythonError: Traceback\n  File "a.py"\n')).toEqual([
      { isOwn: true, lines: ["Traceback", '  File "a.py"'] },
    ]);
  });
});

// From noon on Friday, 30 January 2026.
test.each([
  ["* * * * *", "2026-01-30T12:01"],
  ["*/20 12 * * *", "2026-01-30T12:20"],
  ["0 12 * * *", "2026-01-31T12:00"],
  ["5,10 22-2 * * *", "2026-01-30T22:05"],
  [" 0 9  * * mon-thu", "2026-02-02T09:00"],
  ["0 9 * * 1", "2026-02-01T09:00"],
  ["0 0 15 * MON", "2026-02-02T00:00"],
  ["0 0 L feb *", "2026-02-28T00:00"],
  ["0 0 LW * *", "2026-02-27T00:00"],
  ["0 0 1W AUG *", "2026-08-03T00:00"],
  ["0 18 * * friL", "2026-01-30T18:00"],
  ["0 9 * * L", "2026-01-31T09:00"],
  ["0 0 L-3W 2 *", "2026-02-25T00:00"],
  ["0 0 * * 3#2", "2026-02-10T00:00"],
  ["0 0 29 2 *", "2028-02-29T00:00"],
  ...["0 0 30 2 *", "0 0 * * 0", "*/0 * * * *", "@daily", "* * * * * *"].map((cron) => [cron, undefined]),
])("the schedule %j fires next at %s", (cron, expected) => {
  expect(nextFiring(cron, Date.parse("2026-01-30T12:00Z"))).toBe(expected && Date.parse(`${expected}Z`));
});

test("typed JSON is refused if a number in it would change", () => {
  for (const text of ["[9007199254740993]", '{"a":-12345678901234567890}', "1e999"]) {
    expect(() => parseJson("It", text)).toThrow("too large");
  }
  const fine = ["9007199254740993", '"9007199254740993', 2 ** 60, 1e21, 0.1234567890123456];
  expect(parseJson("It", `\uFEFF${JSON.stringify(fine)}\r\n`)).toEqual(fine);
});
