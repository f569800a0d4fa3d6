import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { changed, isTable, valueAt } from "../../src/cli/init/change.ts";
import { editConfig } from "../../src/cli/init/config-edit.ts";
import { parseWranglerConfig } from "../../src/compiler/wrangler-config.ts";

const toml = (text, ...changes) => editConfig(text, "wrangler.toml", changes);
const json = (text, ...changes) => editConfig(text, "wrangler.jsonc", changes);
const set = (path, value) => ({ path, value });
const append = (path, value) => ({ path, value, append: true });
const remove = (...path) => ({ path });

describe("TOML", () => {
  test.each([
    ["a value", `main = 'a' # mine\n`, set(["main"], `b "c"`), `main = "b \\"c\\"" # mine\n`],
    [
      "a key above the tables",
      "a = 1 # one\n\n# Vars\n[vars]\n",
      set(["b"], 2),
      "a = 1 # one\nb = 2\n\n# Vars\n[vars]\n",
    ],
    ["a first key", "#:schema x\n[vars]\n", set(["b"], 2), "#:schema x\nb = 2\n[vars]\n"],
    ["an indented key", "[t]\n  a = 1", set(["t", "b.c"], 2), `[t]\n  a = 1\n  "b.c" = 2`],
    ["a dotted key", "t.a = 1\n", set(["t", "b"], [{ c: 1 }]), "t.a = 1\nt.b = [{ c = 1 }]\n"],
    ["an inline table", "t = { a = 1 }\n", set(["t", "b", "c"], 2), "t = { a = 1, b.c = 2 }\n"],
    ["a new table", "a = 1\n# [vars]\n", append(["t", "l"], "x"), `a = 1\n# [vars]\n\n[t]\nl = ["x"]\n`],
    ["a list of lines", "l = [\n  1 # one, ]\n]\n", append(["l"], 2), "l = [\n  1, # one, ]\n  2\n]\n"],
    [
      "a list of tables",
      "[[l]]\na = 1\n[l.s]\n# b = 2\n\n# Next\n[t]\n",
      append(["l"], { a: 2 }),
      "[[l]]\na = 1\n[l.s]\n# b = 2\n\n[[l]]\na = 2\n\n# Next\n[t]\n",
    ],
    [
      "an environment",
      "[env.a]\nx = 1\n\n[env.b]\n",
      append(["env", "a", "l"], { n: 1 }),
      "[env.a]\nx = 1\n\n[[env.a.l]]\nn = 1\n\n[env.b]\n",
    ],
    ["a key of an item", "[[l]]\na = 1\n[[l]]\n", set(["l", 0, "b"], 2), "[[l]]\na = 1\nb = 2\n[[l]]\n"],
    ["a removed key", "# Top\na = 1 # one\nb = 2\n", remove("a"), "# Top\nb = 2\n"],
    ["a removed item", "[[l]]\na = 1\n\n[[l]]\na = 2\n[l.s]\n\n[t]\n", remove("l", 1), "[[l]]\na = 1\n\n[t]\n"],
    ["a removed inline item", "l = [1, 2, 3]\n", remove("l", 1), "l = [1, 3]\n"],
    ["all that an environment had", "[[env.a.l]]\nn = 1\n", remove("env", "a", "l", 0), "[env.a]\n"],
  ])("%s", (_, before, change, after) => {
    expect(toml(before, change)).toBe(after);
  });
});

test.each([
  [`{ "l": [1, 2] }`, remove("l", 1), `{ "l": [1] }`],
  [`{ "l": [1], "a": 2 }`, remove("l", 0), `{ "a": 2 }`],
  [`{\n  "a": 1, // one\n  "b": [\n    2\n  ] // two\n}`, remove("b"), `{\n  "a": 1 // one\n}`],
  [`{ "l": [{ "a": 1 }, { "a": 2 }] }`, set(["l", 0, "b"], 3), `{ "l": [{ "a": 1, "b": 3 }, { "a": 2 }] }`],
])("JSON: %s", (before, change, after) => {
  expect(json(before, change)).toBe(after);
});

test("an edit that would not read back as meant is refused, with every change spelt out", () => {
  expect(() => json(`{ "a": 1, "a": 2 }`, append(["l"], "x"), remove("a"))).toThrow(
    /cannot edit wrangler.jsonc safely. Nothing was changed.*Add to l: "x"\n {2}Remove a$/s,
  );
});

const SAMPLES = {
  "wrangler.toml": `#:schema x
name = 'shop' # [not] = "a table"
when = 2026-01-01
script = """
[fake]
# inside
"""
a.b.c = 1
a.l = [ # first
  { n = 1, t = { x = [] } }, # second, ]
  { n = 2 }
]
"odd key" = {}

[[w]]
n = 1
[w.limits]
steps = 5

[env.live.vars]
  A = "#"

[[env.live.w]]
n = 3

[[w]]
n = 2
[[w.sub]]
[env."two.x"]
d.l = ["x",]`,
  "wrangler.jsonc": `// Top
{
  "name": "shop", /* , ] */ "a": { "b": { "c": 1 }, "l": [ // first
    { "n": 1, "t": { "x": [] } }, // second, ]
    { "n": 2 } /* last */
  ] },
  "w": [1 /* a */ , 2,],
  "env": {
  },
}`,
};

const pathsIn = (value, path = []) =>
  Array.isArray(value) || (isTable(value) && !(value instanceof Date))
    ? [path, ...Object.keys(value).flatMap((key) => pathsIn(value[key], [...path, Array.isArray(value) ? +key : key]))]
    : [path];

test.each(Object.keys(SAMPLES))("any run of changes, anywhere in %s, is made", async (file) => {
  const read = (text) => structuredClone(parseWranglerConfig(text, file));
  const value = fc.constantFrom<unknown>("a\n\\", 1, [], ["x"], {}, { k: { j: [1] } }, [{ k: 1 }, { k: 2 }]);
  const step = fc.record({ at: fc.nat(), kind: fc.constantFrom("set", "remove", "add", "deep"), value });
  const check = (steps, lineEnd) => {
    let text = SAMPLES[file].replaceAll("\n", lineEnd);
    for (const { at, kind, value } of steps) {
      const settings = read(text);
      const paths = pathsIn(settings).slice(1);
      const path = paths[at % paths.length];
      const old = valueAt(settings, path);
      // The items of a `[[list]]` can only be tables, and keep their places.
      const isItem = typeof path.at(-1) === "number";
      let change: any = remove(...path);
      if (kind === "set" && !isItem) change = set(path, value);
      if (kind === "add" && Array.isArray(old)) change = append(path, { value });
      else if (/add|deep/.test(kind) && isTable(old) && !(old instanceof Date)) {
        change = set([...path, ...(kind === "deep" ? [`t${at}`] : []), "new"], value);
      }
      text = editConfig(text, file, [change]);
      if (change.value !== undefined) expect(read(text)).toEqual(changed(settings, change));
      else if (!isItem) expect(valueAt(read(text), path)).toBeUndefined();
    }
  };
  const steps = fc.array(step, { minLength: 1, maxLength: 4 });
  await fc.assert(fc.property(steps, fc.constantFrom("\n", "\r\n"), check), {
    seed: 1,
    numRuns: 300,
  });
});
