// Which of the app's variables each execution evaluates for itself, and which it borrows from the app.
import { describe, expect, test } from "vitest";
import { plan, workflow } from "./planning.ts";

const STORE =
  "function make() { let n = 0; const bump = () => n++; return { bump, read: () => n, peek() { return n } } }";
const BASKET = `class Basket { #items = []; size() { return this.#items.length } keep(x) { this.#hold(x) }
  #hold(x) { this.#items.push(x) } }`;

/** `outside` is the body of a handler in another module, which imports all that `declarations` exports as `a`. */
const app = (declarations, outside) =>
  plan({
    "src/a.ts": `${declarations}\n${workflow("return v")}`,
    "src/index.ts": `import * as a from "./a.ts"; export default { async fetch() { ${outside} } }; a.w;`,
  });

test.each([
  ["let v = 1; export function configure(x) { v = x }", "a.configure(2)"],
  ["let v = 1; export function configure(x) { v = x }", ""],
  ["let v; export const configure = (x) => { [v] = x }", "[[1]].forEach(a.configure)"],
  [`let v = 0; export async function s() { "use step"; v++ }`, ""],
  ["export const v = { n: 1 }", "a.v.n = 2"],
  ["export const v = { n: 1 }", "(a.v as any)!.n++"],
  ["export const v = { n: 1 }", "delete a.v.n"],
  ["export const v = { n: 1 }", "Object.assign(a.v, { n: 2 })"],
  ["export const v = { n: 1 }", "const { v: alias } = a; alias.n = 2"],
  ["export const v = { n: 1 }", `(await import("./a.ts")).v.n = 2`],
  ["export const v = { n: 1 }", `import("./a.ts").then(({ v }) => { v.n = 2 })`],
  ["export const v = { n: 1 }", "const context = { settings: a.v }; context.settings.n = 2"],
  ["export const v = { n: 1 }", "function tune(settings) { settings.n = 2 } tune(a.v)"],
  ["export const v = { n: 1 }", "class Tuner { constructor(private s) {} tune() { this.s.n++ } } new Tuner(a.v)"],
  ["export const v = { n: 1 }", "class Tuner { constructor(s) { this.s = s } tune() { this.s.n++ } } new Tuner(a.v)"],
  ["const v = { n: 1 }; export const get = () => v", "a.get().n = 2"],
  ["const v = { deep: { list: [] } }; export const { deep } = v", "return a.deep.list.push(1)"],
  ["export const v = new Map()", "return a.v.set(1, 2)"],
  ["export const v = new Map([[1, { n: 1 }]])", "a.v.get(1).n++"],
  ["export const v = [{ n: 1 }]", "for (const each of a.v) each.n++"],
  ["export const v = [{ n: 1 }]", "a.v.forEach((each) => each.n++)"],
  ["export const v = { a: { n: 1 } }", "for (const each of Object.values(a.v)) each.n++"],
  ["export const v = [1]", "a.v.length = 0"],
  ["export const v = { n: 1 }", "for (const each of [a.v]) each.n++"],
  ["export const v = [{ n: 1 }]", "a.v.filter(Boolean).forEach((each) => each.n++)"],
  ["export const v = { list: [] }", "const copy = { ...a.v }; copy.list.push(1)"],
  ["export const v = { n: 1 }", "const tools = { tune(settings) { settings.n = 2 } }; tools.tune(a.v)"],
  ["export class v { static one = new v(); static get() { return this.one } }", "a.v.get().n = 2"],
  ["const v = []; const keep = (type) => { v.push(type) }; @keep class Unused {}", ""],
  [`${BASKET} export const v = new Basket()`, "return a.v.keep(1)"],
  [`${BASKET} class Large extends Basket {} export const v = new Large()`, "return a.v.keep(1)"],
  [`${STORE} export const v = make()`, "return a.v.bump()"],
  ["const count = () => { let n = 0; return () => ++n }; export const v = count()", "return a.v()"],
  ["export class v { static n = 0; static tune() { this.n++ } }", "return a.v.tune()"],
  ["export class v { static n = 0; constructor() { v.n++ } }", "return new a.v()"],
  ["export function v() {}", "a.v.rate = 2"],
  ["export const v = globalThis.makeClient()", "await a.v.connect()"],
  ["export const v = globalThis.makeClient()", "return a.v.setLocale('fr')"],
  ["let v; globalThis.load().then((value) => { v = value })", ""],
  ["let v; (async () => { v = await globalThis.load() })()", ""],
  ["let v; async function load() { v = await globalThis.load() } load()", ""],
  ["let v = 0; globalThis.app.get('/', () => v++)", ""],
  ["let v = 0; function connect() { v++ } export const db = connect()", ""],
])("`%s` is shared, with a warning, given `%s`", async (declarations, outside) => {
  const { lent, warnings } = await app(declarations, outside);
  expect(lent).toEqual(["v"]);
  expect(warnings).toEqual([expect.stringMatching(/^src\/a\.ts:\d+:\d+: All runs share `v`, because src\/\w+\.ts:\d/)]);
});

test.each([
  ["export let v = 1", "return a.v"],
  ["export const v = new RegExp('a', 'g')", "return 'a'.match(a.v)"],
  ["export const v = [2, 1]", "return [...a.v].sort().concat(a.v.toSorted(), a.v.map(String).reverse())"],
  ["export const v = { url: 'x' }", "await fetch(a.v.url); console.log(a.v); let { url } = a.v; url += '/'"],
  ["export const v = { n: 1 }", "const copy = { ...a.v }; copy.n = 2; return Response.json(a.v)"],
  [`${BASKET} export const v = new Basket()`, "a.v.size()"],
  ["export const v = globalThis.schema()", "a.v.parse(1); return a.v.extend({}).optional()"],
  ["export const v = globalThis.limiter()", "await a.v(() => 1); await a.v.add(async () => 1)"],
  [`export async function v() { "use step" } v.maxRetries = 1`, "a.v.timeout = 5"],
  ["const v = new Map(); function define(k) { v.set(k, 1) } define('a'); for (const k of 'bc') define(k)", ""],
  ["const v = {}; ['a'].forEach((k) => { v[k] = 1 }); (() => { v.b = 2 })()", ""],
  ["var v; (function (v) { v[v.A = 0] = 'A' })(v || (v = {}))", ""],
  ["enum v { A } namespace v { export const b = 1 }", ""],
  ["// @perdure-per-run\nexport const v = { n: 1 }", "a.v.n = 2"],
])("`%s` is each run's own, given `%s`", async (declarations, outside) => {
  expect(await app(declarations, outside)).toMatchObject({ lent: [], warnings: [] });
});

describe("a value that the app lets out of sight", () => {
  test.each([
    ["export const v = { n: 1 }", "globalThis.tune(a.v)"],
    ["export const v = { n: 1 }", "new Map().set(1, a.v).get(1).n++"],
    ["export const v = new Map()", "a.v.forEach(console.log); return a.v.get(1)"],
    ["export const v = new Set()", "[1].forEach(a.v.add, a.v)"],
    ["export const v = []", "Array.prototype.push.apply(a.v, [1])"],
    ["const v = {}; globalThis.fill(v)", ""],
    [`${STORE} export const v = make()`, "a.v.read(); a.v.peek()"],
    ["export namespace v { export let n = 1; export const tune = () => n++ }", "return a.v.tune()"],
    ["export const settings = { n: 1 }; const v = { ...settings }", "a.settings.n = 2"],
  ])("`%s` is quietly the app's, given `%s`", async (declarations, outside) => {
    expect(await app(declarations, outside)).toMatchObject({ lent: ["v"], warnings: [] });
  });

  test.each([
    ["export const v = []", "v.push(1)"],
    ["export const v = []", "return globalThis.take(v)"],
    ["export const v = { a: globalThis.counter() }", "return v.a()"],
    ["const calls = []; export const v = { call: () => calls.push(1) }", "return v.call()"],
    [`import next from "ids"; export const v = { next }`, "return v.next()"],
    [`export const v = { async s() { "use step" } }`, "return v.s()"],
    ["export const v = globalThis.makeStore()", "return globalThis.take(v)"],
  ])("`%s` is the app's, with a warning, given a workflow with `%s`", async (declarations, body) => {
    const { lent, warnings } = await plan({
      "node_modules/ids/index.js": "let n = 0; export default () => n++",
      "src/a.ts": `${declarations}\n${workflow(body)}`,
      "src/index.ts": `import { v } from "./a.ts"; export default { fetch: () => globalThis.show(v) }`,
    });
    expect(lent).toContain("v");
    expect(warnings).toContainEqual(expect.stringMatching(/share `v`, because src.index.ts:1:.* hands it .*-per-run/));
  });

  test.each([
    ["export const v = []", `start(v); fetch("", { headers: v }); expect(v).toEqual(expect.any(v))`],
    ["export const v = globalThis.schema()", `return globalThis.validator("json", v)`],
    ["export class v { static all = [] }", "class Local extends v {}"],
  ])("`%s` stays each run's own, given `%s`", async (declarations, outside) => {
    const { lent, warnings } = await plan({
      "src/a.ts": `${declarations}\n${workflow("v.all.push(1)")}`,
      "src/index.ts": `import { start } from "workflow/api"; import { v } from "./a.ts";
        export default { fetch() { ${outside} } }`,
    });
    expect([lent, warnings.filter((text) => text.includes("All runs share"))]).toEqual([[], []]);
  });
});

test.each([
  "// @perdure-shared\nconst v = []",
  "const engine = new globalThis.Engine(); const v = engine.strict().compile({})",
  "const v = await globalThis.load()",
  "const v = (async () => 1)()",
  `function step() { "use step" } const make = () => step(); const v = make()`,
  `import { bindWorkflow } from "perdure/worker"; const v = bindWorkflow("V", class {})`,
  `import { registerLifecycleHooks as hear } from "workflow/api"; const listen = () => hear({}); const v = listen()`,
  `import fs from "fs"; const v = fs.readFileSync("/bundle/a.txt")`,
  `const v = import.meta.glob("./*.md")`,
])("`%s` is evaluated once, quietly", async (declarations) => {
  expect(await app(declarations, "")).toMatchObject({ lent: ["v"], warnings: [] });
});

test("what a shared value may hold is shared with it", async () => {
  const { lent } = await plan({
    "src/a.ts": `export class Tier {} export class Other {} const NONE = Symbol(); export const LIMIT = 3;
      export const tiers = new Map([["none", NONE]]);
      ${workflow("return [tiers.get('a') instanceof Tier, tiers.get('none') === NONE, new Other(), LIMIT]")}`,
    "src/index.ts": `import { LIMIT, Tier, tiers } from "./a.ts";
      export default { fetch() { const tier = new Tier(LIMIT); tiers.set("a", tier) } }`,
  });
  expect(lent).toEqual(["NONE", "Tier", "tiers"]);
});

test("a table that other modules fill is the app's, and so is what fills it", async () => {
  const { lent, warnings } = await plan({
    "src/table.ts": "export const table = []; export const define = (name) => table.push(name)",
    "src/barrel.ts": `export * from "./table.ts"`,
    "src/a.ts": `import { define, table } from "./barrel.ts"; const id = define("a"); ${workflow("return [id, table]")}`,
  });
  expect(lent).toEqual(["id", "table"]);
  expect(warnings).toEqual([expect.stringMatching(/^src\/table\.ts:1:.*`table`, because src\/a\.ts:1/)]);
});

test("the bundle has only the statements that workflow code needs", async () => {
  const { code } = await plan({
    "src/a.ts": `import { bindWorkflow } from "perdure/worker"; import { registerLifecycleHooks } from "workflow/api";
      import "./effect.ts";
      const app = new Router("UNWANTED"), wanted = "WANTED", db = connect("UNWANTED");
      app.get("/", () => wanted); bindWorkflow("UNWANTED", class {}); registerLifecycleHooks({ name: "UNWANTED" });
      async function save() { "use step"; return db.run("UNWANTED") }
      ${workflow("await save(); return [wanted, async () => { 'use step'; return db.run('UNWANTED') }]")}
      export default app;`,
    "src/effect.ts": `console.log("UNWANTED")`,
  });
  expect(code).toContain(`"WANTED"`);
  expect(code).not.toContain("UNWANTED");
});

test("a reader outside workflows is told that it sees none of their writes", async () => {
  const code = `const log = []; export async function s() { "use step";\nreturn log }\n${workflow("log.push(1)")}`;
  expect((await plan({ "src/a.ts": code })).warnings).toEqual([expect.stringMatching(/^src\/a\.ts:2:8: .* to `log`/)]);
  expect((await plan({ "src/a.ts": `// @perdure-per-run\n${code}` })).warnings).toEqual([]);
});

describe("I/O", () => {
  const ENV = `import { env } from "cloudflare:workers";`;

  test.each([
    [ENV, `await env.DB.prepare("")`, "the binding DB"],
    [`import * as workers from "cloudflare:workers";`, `workers.env.KV.get("")`, "the binding KV"],
    [`import { readFile } from "fs/promises";`, "await readFile('a')", "node:fs/promises"],
    [`import net from "node:net";`, "net.connect(1)", "node:net"],
    [`import { connect } from "cloudflare:sockets";`, "connect('')", "cloudflare:sockets"],
  ])("with `%s`, `%s` in a helper of a workflow is reported", async (imports, use, api) => {
    const { warnings } = await plan({
      "src/helper.ts": `${imports}\nexport async function help() { ${use} }`,
      "src/a.ts": `import { help } from "./helper.ts"; ${workflow("await help()")}`,
    });
    expect(warnings).toEqual([expect.stringMatching(`^src/helper.ts:2:\\d+: Workflow code uses ${api}.*"use step"`)]);
  });

  test.each([
    [ENV, `return env.NAME.toUpperCase().split(env.SEPARATOR)`],
    [ENV, `return async () => { "use step"; return env.DB.prepare("") }`],
    [`import path from "node:path";`, `return path.join("a")`],
  ])("with `%s`, `%s` is not", async (imports, body) => {
    expect((await plan({ "src/a.ts": `${imports}${workflow(body)}` })).warnings).toEqual([]);
  });
});

describe("libraries", () => {
  const LARGE = `export const table = ${JSON.stringify("x".repeat(200_000))};`;
  const withLibrary = (library, { imports = `import lib from "lib";`, index = "", files = {} } = {}) =>
    plan({
      "node_modules/lib/index.js": `${library}`,
      "src/a.ts": `${imports} ${workflow("return lib()")}`,
      "src/index.ts": `import "./a.ts"; ${index}`,
      ...files,
    });
  const SMALL = `export default function () { return "IN THE LIBRARY" }`;

  test.each([
    ["a small one", SMALL, {}],
    ["a CommonJS one", `module.exports = () => "IN THE LIBRARY" + require("node:path").sep`, {}],
    ["the part that is used of a large one", SMALL + LARGE, {}],
    [
      "one that the app only calls",
      SMALL,
      { index: `import lib from "lib"; export const f = (o) => { lib.set(o, 1); lib.run() }` },
    ],
    [
      "a large one that is marked",
      `${LARGE} export default () => table + "IN THE LIBRARY"`,
      { imports: `// @perdure-per-run\nimport lib from "lib";` },
    ],
  ])("each run has its own of %s", async (_, library, options) => {
    const { code, lent } = await withLibrary(library, options);
    expect([code.includes("IN THE LIBRARY"), lent]).toEqual([true, []]);
  });

  test.each([
    ["a large one", `${LARGE} export default () => table`, {}],
    ["one that is marked", SMALL, { imports: `// @perdure-shared\nimport lib from "lib";` }],
    ["one that awaits as it loads", `await 1; ${SMALL}`, {}],
    ["one that the entry extends", SMALL, { index: `import lib from "lib"; lib.plugin(1)` }],
    [
      "one that a handler configures",
      SMALL,
      { index: `import lib from "lib"; export const f = () => { lib.setZone(1) }` },
    ],
    ["one whose set-up gives a result", SMALL, { index: `import lib from "lib"; export const ready = lib.init({})` }],
    ["one that a loop extends", SMALL, { index: `import lib from "lib"; [1].forEach((each) => lib.extend(each))` }],
    ["one whose method is a callback", SMALL, { index: `import lib from "lib"; [1].forEach(lib.extend)` }],
    ["one that is handed over", SMALL, { index: `import lib from "lib"; export const more = globalThis.widen(lib)` }],
    ["one whose settings are merged", SMALL, { index: `import lib from "lib"; Object.assign(lib.options, {})` }],
    ["one that decorates a class", SMALL, { index: `import lib from "lib"; @lib() class Service {}` }],
    [
      "one that is assigned to",
      SMALL,
      { index: `import lib from "lib"; export const f = () => (lib.defaults.zone = 1)` },
    ],
    [
      "one that a bare import adds to",
      SMALL,
      { index: `import "lib/fr.js"`, files: { "node_modules/lib/fr.js": `import lib from "./index.js"; lib.fr = 1` } },
    ],
  ])("runs share %s", async (_, library, options) => {
    const { code, lent, warnings } = await withLibrary(library, options);
    expect([code.includes("IN THE LIBRARY"), code.length < 10_000, lent, warnings]).toEqual([false, true, ["lib"], []]);
  });

  const withNeighbour = (code) =>
    withLibrary(SMALL, { index: `import { x } from "other"; x()`, files: { "node_modules/other/index.js": code } });

  test.each([
    `import lib from "lib"; lib.extend(1); export const x = 1`,
    `import lib from "lib"; export function x() { lib.defaults.zone = 1 }`,
    `const lib = __importDefault(require("lib")); lib.default.extend(1); exports.x = 1`,
    `const lib = require("lib"); (0, lib.enableAll)(); exports.x = 1`,
    `(function (factory) { module.exports = factory(require("lib")) })(function (lib) { lib.extend(1) })`,
  ])("runs share one, with a warning, if another package has `%s`", async (code) => {
    const { lent, warnings } = await withNeighbour(code);
    expect(lent).toEqual(["lib"]);
    expect(warnings).toEqual([expect.stringMatching(/^node_modules.other.index.js:1:.* share the package lib/)]);
  });

  test("each run has its own of one that another package only calls", async () => {
    const code = `import lib from "lib"; const first = lib(); export function x() { lib.run(first) }`;
    expect(await withNeighbour(code)).toMatchObject({ lent: [], warnings: [] });
  });

  test("a package's workflows are in the bundle, without what only its steps import", async () => {
    const { code, warnings } = await plan({
      "node_modules/flows/index.js": `import "./state.js"; import { pay } from "sdk"; let n = 0;
        async function charge() { "use step"; pay() } ${workflow("n++; await charge()")}`,
      "node_modules/flows/state.js": "",
      "node_modules/sdk/index.js": `console.log("UNWANTED"); export const pay = () => {}`,
      "src/a.ts": `import "flows";`,
    });
    expect([code.includes("workflow//flows/index//w"), code.includes("UNWANTED"), warnings]).toEqual([true, false, []]);
  });
});

describe("files that nothing imports", () => {
  const index = { "src/index.ts": `export { WorkflowRunObject } from "perdure/worker";` };

  test("are taken from the source folder and from `workflows`, but for tests and other projects", async () => {
    const names = ["src/deep/a.ts", "workflows/b.js", "src/c.test.ts", "src/other/d.ts", "scripts/e.ts", "src/.f/f.ts"];
    const files = Object.fromEntries(names.map((name) => [name, workflow("")]));
    const { code } = await plan({ ...index, ...files, "src/other/package.json": "{}" });
    expect(names.filter((name) => code.includes(name))).toEqual(names.slice(0, 2));
  });

  test.each([
    [{ "src/draft.ts": `import "./gone.ts"; ${workflow("")}` }, 'Could not resolve "./gone.ts"'],
    [{ "src/draft.ts": workflow("const = 1") }, "draft.ts"],
    [{ "src/draft.ts": `export function w() { "use workflow" }` }, "must be async"],
    [{ "src/good.ts": workflow(""), "src/good.js": workflow("") }, "is taken"],
  ])("cannot fail the build: %j", async (files, problem) => {
    const { code, warnings } = await plan({ ...index, "src/good.ts": workflow(""), ...files });
    expect(code).toContain("workflow//./src/good//w");
    expect(warnings).toEqual([expect.stringMatching(/Nothing imports this file/)]);
    expect(warnings[0]).toContain(problem);
  });
});
