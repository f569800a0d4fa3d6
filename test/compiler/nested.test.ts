import { expect, test } from "vitest";
import { load } from "./harness.ts";

async function runBody(body, prelude = "", file = "src/a.ts") {
  const { exports, calls } = load(`${prelude}\nexport async function w(arg = 7) { "use workflow"; ${body} }`, file);
  return { result: await exports.w(), calls };
}

test.each([
  ["a parameter", "return arg", { arg: 7 }],
  ["a shorthand property", "return { a }", { a: 1 }],
  ["a computed key", "return { [a]: 0, b: 0 }.b", { a: 1 }],
  ["a default value", "const { x = a, b: y } = {}; return x", { a: 1 }],
  ["a use in an inner method", "return { m() { return b } }.m()", { b: 2 }],
  ["a use in an inner class", "return new (class { b = a })().b", { a: 1 }],
  ["a template and a cast", `return \`$\{a as number}\` + b!`, { a: 1, b: 2 }],
  ["no module-level name or global", "return top + Math.PI", {}],
  ["no shadowed name", "const a = 0; { return [a, b]; var b }", {}],
  ["no catch parameter or label", "a: try { break a } catch (b) { return b }", {}],
  ["no type", "let x: typeof a; type T = typeof b; return x as typeof arg", {}],
  ["no member name", "return top.a", {}],
])("a nested step captures %s", async (_, body, captured) => {
  const { calls } = await runBody(`let a = 1, b = 2; await (async () => { "use step"; ${body} })()`, "const top = 0");
  expect(calls[0].captured).toEqual(captured);
});

test("a component in JSX is captured, and a tag is not", async () => {
  const body = `const Tag = "b", div = 0; return (async () => { "use step"; return <div><Tag /></div> })()`;
  const { result, calls } = await runBody(body, "const h = (tag, _, ...rest) => [tag, ...rest]", "src/a.tsx");
  expect([result, calls[0].captured]).toEqual([["div", ["b"]], { Tag: "b" }]);
});

test("variables are read at each call, even those declared below the step", async () => {
  const { result } = await runBody(`
    const read = async () => { "use step"; return n };
    let n = 1; const first = await read(); n = 2; return [first, await read()]`);
  expect(result).toEqual([1, 2]);
});

test("each turn of a loop has its own variables", async () => {
  const { result } = await runBody(`const steps = [];
    for (let i = 0; i < 2; i++) steps.push(async () => { "use step"; return i });
    return Promise.all(steps.map((step) => step()))`);
  expect(result).toEqual([0, 1]);
});

test("a declaration is hoisted within its block", async () => {
  const { result } = await runBody(`const out = [await early()];
    if (arg) { out.push(await inner()); async function inner() { "use step"; return arg + 1 } }
    switch (arg) { case 7: out.push(await chosen()); async function chosen() { "use step"; return 9 } }
    return [...out, typeof inner];
    function early(): Promise<number>;
    async function early() { "use step"; return arg }`);
  expect(result).toEqual([7, 8, 9, "undefined"]);
});

test.each([
  `async function down(n) { "use step"; return n ? down(n - 1) : arg }`,
  `const down = async (n) => { "use step"; return n ? down(n - 1) : arg };`,
  `const down = async function self(n) { "use step"; return n ? self(n - 1) : arg };`,
])("a step calls itself without capturing itself: %s", async (step) => {
  const { result, calls } = await runBody(`${step} return down(2)`);
  expect(result).toBe(7);
  expect(calls.map(({ captured }) => captured)).toEqual([{ arg: 7 }, { arg: 7 }, { arg: 7 }]);
});

test("a step inside a step gets variables from both levels", async () => {
  const { result, calls } = await runBody(`
    const outer = async (x) => { "use step"; const inner = async () => { "use step"; return arg + x }; return inner() };
    return outer(1)`);
  expect(result).toBe(8);
  expect(calls).toEqual([
    { name: "w/outer", captured: { arg: 7 } },
    { name: "w/outer/inner", captured: { arg: 7, x: 1 } },
  ]);
});

test("steps in object literals work as properties and as methods", async () => {
  const { result, calls } = await runBody(`const tools = {
      a: { execute: async () => { "use step"; return arg } },
      b: { size: 2, async execute() { "use step"; return arg * this.size } },
    };
    return [await tools.a.execute(), await tools.b.execute()]`);
  expect(result).toEqual([7, 14]);
  expect(calls.map(({ name }) => name)).toEqual(["w/tools/a/execute", "w/tools/b/execute"]);
});

test("nested steps are registered before their enclosure runs", () => {
  const { registered } = load(`function make(n) { return async () => { "use step"; return n } }`);
  expect(registered).toEqual(["make/anonymous"]);
});

test("steps in a class reach `this`, private names and the class's inner name", async () => {
  const { exports, calls } = load(`export const C = class Inner {
    static base = 10;
    #n = 1;
    field = async () => { "use step"; return this.#n };
    teller(extra) { return async () => { "use step"; return this.#n + extra + Inner.base } }
    async #hidden() { "use step"; return this.#n + 1 }
    static async #quiet() { "use step"; return 3 }
    reveal() { return Promise.all([this.#hidden(), Inner.#quiet()]) }
  }`);
  const c = new exports.C();
  expect([await c.field(), await c.teller(5)(), await c.reveal()]).toEqual([1, 16, [2, 3]]);
  expect(calls).toEqual([
    { name: "C#field", captured: {}, receiver: c },
    { name: "C#teller/anonymous", captured: { extra: 5 }, receiver: c },
    { name: "C#hidden", captured: {}, receiver: c },
    { name: "C.#quiet", captured: {} },
  ]);
});

test("methods of a class inside a function capture its variables", async () => {
  const { result } = await runBody(`class Local {
      async a() { "use step"; return arg }
      public static async b() { "use step"; return arg + 1 }
    }
    return [await new Local().a(), await Local.b()]`);
  expect(result).toEqual([7, 8]);
});

test("a step in a namespace sees the namespace's names without capturing them", async () => {
  const { exports, calls } = load(`export namespace N {
    const twice = (n) => n * 2;
    export function make(n) { return async () => { "use step"; return twice(n) } }
  }`);
  expect(await exports.N.make(2)()).toBe(4);
  expect(calls[0].captured).toEqual({ n: 2 });
});

test("steps made in a top-level loop are one step with different variables", async () => {
  const { exports, registered } = load(`export const steps = [];
    for (const n of [1, 2]) steps.push(async () => { "use step"; return n })`);
  expect(await Promise.all(exports.steps.map((step) => step()))).toEqual([1, 2]);
  expect(registered).toHaveLength(1);
});

test("steps that call each other share their variables instead of capturing each other", async () => {
  const { result, calls } = await runBody(`const odd = "odd";
    const label = async (text) => { "use step"; return text };
    async function isEven(n) { "use step"; return n ? isOdd(n - 1) : arg }
    const isOdd = async (n) => { "use step"; return n ? isEven(n - 1) : label(odd) };
    return [await isEven(2), await isEven(1)]`);
  expect(result).toEqual([7, "odd"]);
  expect(Object.keys(calls[0].captured).sort()).toEqual(["arg", "label", "odd"]);
});
