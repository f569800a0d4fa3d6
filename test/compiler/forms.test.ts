import { describe, expect, test } from "vitest";
import { compile, load } from "./harness.ts";

describe.each(["step", "workflow"])("a %s", (kind) => {
  const body = `{ "use ${kind}"; return n + 1 }`;
  test.each([
    ["declaration", `export async function f(n) ${body}`, "f", "f"],
    ["declaration used above itself", `export const f = g; async function g(n) ${body}`, "g", "g"],
    ["declaration exported by name", `async function g(n) ${body} export { g as f }`, "g", "g"],
    ["overloaded declaration", `export function f(n: 1): any; export async function f<T>(n) ${body}`, "f", "f"],
    ["arrow", `export const f = async (n) => ${body}`, "f", "f"],
    ["arrow with a cast", `export const f = (async (n) => ${body}) satisfies object as any`, "f", "f"],
    ["function expression", `export let f = async function (n) ${body}`, "f", "f"],
    ["named function expression", `export var f = async function inner(n) ${body}`, "f", "inner"],
    ["assignment", `export let f; f = async (n) => ${body}`, "f", "f"],
    ["wrapped argument", `const id = (x) => x; export const f = id(async (n) => ${body})`, "f", ""],
    ["object method", `const o = { async m<T>(n) ${body} }; export const f = o.m`, "o/m", "m"],
    ["quoted method", `const o = { async "a b"(n) ${body} }; export const f = o["a b"]`, "o/a b", "a b"],
    ["computed method", `const k = "z", o = { async [k](n) ${body} }; export const f = o.z`, "o/k", "k"],
    ["nested property", `const o = { p: { m: async (n) => ${body} } }; export const f = o.p.m`, "o/p/m", "m"],
    ["static method", `class C { static async m(n) ${body} } export const f = C.m`, "C.m", "m"],
    ["static field", `class C { static m = async (n) => ${body} } export const f = C.m`, "C.m", "m"],
    ["method of a class expression", `const C = class { static async m(n) ${body} }; export const f = C.m`, "C.m", "m"],
    ["namespace member", `namespace N { export async function m(n) ${body} } export const f = N.m`, "N/m", "m"],
    ["declaration in a block", `export let f; if (true) { f = g; async function g(n) ${body} }`, "g", "g"],
  ])("can be a %s", async (_, code, path, name) => {
    const { f } = load(code).exports;
    expect(f[`${kind}Id`]).toBe(`${kind}//./src/a//${path}`);
    expect(f.impl.name).toBe(name);
    expect(await f(1)).toBe(2);
  });

  test.each([
    [`export default async function (n) ${body}`, "default"],
    [`export default async function named(n) ${body}`, "named"],
    [`export default async (n) => ${body}`, "default"],
  ])("can be the default export: %s", async (code, name) => {
    const { exports } = load(`${code}\nexport const after = 1`);
    expect(exports.default[`${kind}Id`]).toBe(`${kind}//./src/a//${name}`);
    expect(await exports.default(1)).toBe(2);
  });

  test("is what a whole-file directive makes of each exported function, and of no other", () => {
    const { exports, registered } = load(`"use ${kind}";
      import type { T } from "./types";
      export type U = T;
      export const LIMIT = 3;
      export async function a() {}
      export const b = async () => {}, c = async function () {};
      async function d() {}
      const e = async () => {};
      function helper() {}
      async function hidden() {}
      export { d as renamed };
      export default e;`);
    expect(registered.sort()).toEqual(["a", "b", "c", "d", "e"]);
    expect(exports.renamed[`${kind}Id`]).toBe(`${kind}//./src/a//d`);
    expect(exports.LIMIT).toBe(3);
  });

  test("sees its wrapper under its own expression name", async () => {
    const { f } = load(`export const f = async function self() { "use ${kind}"; return self }`).exports;
    expect(await f()).toBe(f);
  });
});

test("a function's own directive wins over the file's", () => {
  const { exports } = load(`"use step"; export async function w() { "use workflow" }`);
  expect(exports.w.workflowId).toBe("workflow//./src/a//w");
});

test("only a method that uses `this` carries it", async () => {
  const { exports, calls } = load(`
    class Base { greet() { return "hi" } }
    export class C extends Base {
      n = 1;
      async uses() { "use step"; return (() => this.n)() }
      async ignores() { "use step"; return { n: 2, get() { return this.n } }.get() }
      async inherits() { "use step"; return super.greet() }
    }`);
  const c = new exports.C();
  expect([await c.uses(), await c.ignores(), await c.inherits()]).toEqual([1, 2, "hi"]);
  expect(calls).toEqual([{ name: "C#uses", receiver: c }, { name: "C#ignores" }, { name: "C#inherits", receiver: c }]);
  expect(Object.keys(exports.C.prototype)).toEqual([]);
});

test("a workflow method keeps its owner when it is passed on alone", async () => {
  const { exports } = load(`
    export class C { static n = 1; static async w() { "use workflow"; return this.n } }
    export default { inner: { n: 2, async w() { "use workflow"; return this.n } } }`);
  const detached = [exports.C.w, exports.default.inner.w];
  expect(await Promise.all(detached.map((workflow) => workflow()))).toEqual([1, 2]);
});

test("static fields already see the wrapped methods", () => {
  const { C } = load(`export class C { static early = C.m; static async m() { "use step" } }`).exports;
  expect(C.early.stepId).toBe("step//./src/a//C.m");
});

test("text that only looks like a directive is left alone", () => {
  const code = `const s = '"use step"'; const t = \`async function f() { "use step" }\`;
    async function f() { /* "use step"; */ const x = "use step"; return /"use workflow"/ } // "use step"
    function g() { "use strict"; "use client"; "use server"; "use asm"; "use memo"; "use cache" }`;
  expect(compile(code)).toBeUndefined();
});

test("compiled code needs no second compilation", () => {
  const { code } = compile(`export async function w() { "use workflow"; await (async () => { "use step" })() }`);
  expect(compile(code)).toBeUndefined();
});

test("the runtime is the first import, below a hashbang and other directives", () => {
  const { code } = compile(`#!/usr/bin/env node\n"use strict"\nimport "x"\nasync function f() { "use step" }`);
  expect(code).toMatch(/^#!.*\n"use strict"\nimport \{.*\} from "perdure\/internal";.*import "x"/);
});

test("code without semicolons or spaces keeps its meaning", async () => {
  const { exports } = load(`export const a = async () => { "use step"; return 1 }
    [1].map(String)
    export class C { f = async () => { "use step"; return 2 }
      *g() {} }
    export async function w(){"use workflow";async function b(){"use step";return 3}async function c(){"use step";return 4}return[await b(),await c(),await{async d(){"use step";return 5}}.d()]}`);
  expect([await exports.a(), await new exports.C().f(), await exports.w()]).toEqual([1, 2, [3, 4, 5]]);
});

test("the app's own names are never shadowed", async () => {
  const { exports } = load(`const __defineStep = 1, __step1 = 2;
    export async function f() { "use step"; return (async () => { "use step"; return __defineStep + __step1 })() }`);
  expect(await exports.f()).toBe(3);
});

test("a CommonJS dependency stays CommonJS", () => {
  const { exports } = load(`"use strict"; exports.f = async function () { "use step" }`, "node_modules/old/index.js");
  expect(exports.f.stepId).toBe("step//old/index//f");
});

test("decorators before `export` stay with their class", () => {
  const { exports } = load(`@mark export class C { static async m() { "use step" } }
    function mark(value) { value.marked = true }`);
  expect([exports.C.marked, exports.C.m.stepId]).toEqual([true, "step//./src/a//C.m"]);
});

test.each([
  [`import { NonRetryableError } from "cloudflare:workers"; export default [NonRetryableError]`, ["error"]],
  [`import { a, NonRetryableError as E, b, } from "cloudflare:workers"; export default [a, E, b]`, [1, "error", 2]],
  [`import { a, NonRetryableError, } from 'cloudflare:workers'; export default [a, NonRetryableError]`, [1, "error"]],
])("NonRetryableError comes from the module that has it: %s", (code, expected) => {
  const modules = { "cloudflare:workers": { a: 1, b: 2 }, "cloudflare:workflows": { NonRetryableError: "error" } };
  expect(load(code, "src/a.ts", modules).exports.default).toEqual(expected);
});

test("a step need not be async, and a getter can be one", () => {
  const { exports, calls, registered } = load(`export const twice = (n) => { "use step"; return n * 2 }
    export class Box { #side = 3; get area() { "use step"; return this.#side ** 2 } set area(value) {}
      static get ["unit"]() { "use step"; return "m" } }
    export const shelf = { width: 2, get size() { "use step"; return this.width }, depth: 1 }
    export const make = (n) => ({ get size() { "use step"; return n } })`);
  expect(registered.sort()).toEqual(["Box#area", "Box.unit", "make/size", "shelf/size", "twice"]);
  const { twice, Box, shelf, make } = exports;
  expect([twice(2), new Box().area, Box.unit, shelf.size, make(5).size]).toEqual([4, 9, "m", 2, 5]);
  expect(calls.map(({ name }) => name)).toEqual(["twice", "Box#area", "Box.unit", "shelf/size", "make/size"]);
});

test.each([
  [
    "TypeScript",
    `const env_1 = { stack: [], error: void 0, hasError: false }; try { "use step"; return 1 } finally {}`,
  ],
  ["esbuild", `var _stack = []; try { "use step"; return 1 } catch (_) {} finally {}`],
  ["Babel", `try { var _usingCtx = Object(); "use step"; return 1 } catch (_) {} finally {}`],
])("a directive counts after %s has lowered `using`", async (_, body) => {
  for (const file of ["src/a.ts", "node_modules/pkg/index.js"]) {
    const { exports, calls } = load(`export async function f() { ${body} }`, file);
    expect([await exports.f(), calls]).toEqual([1, [{ name: "f" }]]);
  }
});
