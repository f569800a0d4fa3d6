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
    export { WorkflowRunObject } from "perdure/worker";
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
