// Modules that a second evaluation could get wrong, in a Worker that `perdure build` has built.
import { expect, test } from "vitest";
import { eventually, makeProject } from "../install/project.ts";
import { DevServer } from "../support/dev-server.ts";
import { workflow } from "./planning.ts";

const files = {
  "package.json": `{ "sideEffects": false }`,
  "src/index.ts": `import { workflowRouter } from "perdure/worker";
    import { parse } from "engine";
    import "./cycle/third.ts";
    import "./compiled.ts";
    import "./generated.ts";
    import { checks } from "./checked.ts";
    import { name } from "./keyed.ts";
    import "./late.ts";
    export { WorkflowRunObject } from "perdure/worker";
    name();
    checks.push((text) => parse(text));
    export default workflowRouter();`,
  "src/cycle/third.ts": `import { second } from "./second.ts"; export const third = second + 1;`,
  "src/cycle/second.ts": `import { first } from "./first.ts";
    import * as last from "./third.ts";
    export const second = first + 1;
    ${workflow(`return [last.third, (await import("./fourth.ts")).fourth]`, "cyclic")}`,
  "src/cycle/first.ts": `import { third } from "./third.ts"; export const first = 1, later = () => third;`,
  "src/cycle/fourth.ts": `import { third } from "./third.ts"; export const fourth = third + 1;`,
  "node_modules/engine/index.js": `export const compile = (text) => new Function("return " + text);
    export class ParseError extends Error {}
    export function parse() { throw new ParseError() }`,
  "src/compiled.ts": `import { compile } from "engine";
    const answer = compile("42"), seen = [];
    ${workflow("return [answer(), seen.push(1)]", "compiled")}`,
  "src/generated.ts": `const answer = new Function("return 42");
    class OwnError extends Error {}
    async function make() { "use step"; return new OwnError() }
    ${workflow("return [answer(), await make() instanceof OwnError]", "generated")}`,
  "src/checked.ts": `import { ParseError } from "engine";
    export const checks = [];
    ${workflow("try { checks[0]() } catch (error) { return error instanceof ParseError }", "checked")}`,
  "src/native.ts": `const decode = await Promise.resolve(atob)
    ${workflow(`const text = "YQ=="\n decode(text)\n if (text) decode(text); return decode(text)`, "native")}`,
  "src/tagged.ts": `const tag = await Promise.resolve(function () { return this === undefined });
    ${workflow("return tag``", "tagged")}`,
  "src/keyed.ts": `async function a() { "use step"; return Math.random() } async function b() { "use step" }
    async function echo(value) { "use step"; return value }
    export const names = new Map();
    export const name = () => { names.set(a, "a").set(keyed, "w"); for (const step of [b]) names.set(step, "b") };
    ${workflow("return [names.get(a), names.get(await echo(b)), names.get(keyed)]", "keyed")}`,
  "src/global.ts": `class Refused extends Error {}
    globalThis.refuse = () => { throw new Refused() };
    ${workflow("try { refuse() } catch (error) { return error instanceof Refused }", "global")}`,
  "src/early.ts": "export let x = 1; export default x; x = 2;",
  "src/aliased.ts": `import early, { x } from "./early.ts";
    namespace A.B { export const c = 3 }
    import B = A.B; import c = B.c;
    ${workflow("return [early, x, c]", "aliased")}`,
  "node_modules/eager/index.js": `export const three = new Function("return 3");`,
  "src/late.ts": `import { three } from "eager"; const seen = [];
    ${workflow(`return [three(), (await import("eager")).three(), seen.push(1)]`, "late")}`,
  "src/answer.wasm": Buffer.from("AGFzbQEAAAABBQFgAAF/AwIBAAcFAQFmAAAKBgEEAEEqCw==", "base64"),
  "src/wasm.ts": `import module from "./answer.wasm"; const { exports } = new WebAssembly.Instance(module);
    ${workflow("return [exports.f(), (await WebAssembly.instantiate(module)).exports.f()]", "wasm")}`,
  "src/set/tsconfig.json": `{ "compilerOptions": { "jsxFactory": "ui.make", "jsxFragmentFactory": "Group" } }`,
  "src/set/view.tsx": `const ui = { make: (tag) => tag }, Group = "group"; ${workflow("return <></>", "configured")}`,
  "src/view.tsx": `/** @jsx element */ const element = (tag) => tag; ${workflow("return <b />", "view")}`,
};

const outputs = {
  // Files that import each other are evaluated in the app's order.
  cyclic: [3, 4],
  // What a package compiles at startup is the app's, and the rest is each run's.
  compiled: [42, 1],
  // A file that cannot be evaluated again runs on the app's modules.
  generated: [42, true],
  // A shared function throws the class that workflow code tests for.
  checked: true,
  // A shared function is called with no `this`, as the app would call it.
  native: "a",
  // JSX finds the factory that a comment names.
  view: "b",
  // And the one that a tsconfig names.
  configured: "group",
  tagged: true,
  // A shared table knows the steps and workflows that workflow code has.
  keyed: ["a", "b", "w"],
  // A global function throws the class that workflow code tests for.
  global: true,
  // A default export keeps the value that it was given, and TypeScript's aliases resolve.
  aliased: [1, 2, 3],
  // A package that can only be loaded at startup is the app's, and the rest is each run's.
  late: [3, 3, 1],
  wasm: [42, 42],
};

test("workflow code gets the values that the app's own modules have", async () => {
  const root = makeProject(files);
  await using server = await DevServer.launch({ root, entry: `${root}/src/index.ts` });
  const api = async (route, init?) => (await server.fetch(`/_workflow/api${route}`, init)).json();
  for (const [workflow, output] of [...Object.entries(outputs), ...Object.entries(outputs)]) {
    const { runId } = await api("/runs", { method: "POST", body: JSON.stringify({ workflow }) });
    await eventually(async () => expect(await api(`/runs/${runId}`)).toMatchObject({ status: "completed", output }));
  }
}, 120_000);
