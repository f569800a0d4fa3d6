import { describe, expect, test } from "vitest";
import { originOf } from "../../src/compiler/origin.ts";
import { makeProject } from "../install/project.ts";
import { errorOf, idsOf, load, namesOf } from "./harness.ts";

const STEP = `async () => { "use step" }`;

test.each([
  ["src/order.ts", "./src/order"],
  ["order.flow.tsx", "./order.flow"],
  ["src/report-Q4for2026.mts", "./src/report-Q4for2026"],
  ["node_modules/@ai-sdk/workflow/dist/index.js", "@ai-sdk/workflow/dist/index"],
  ["../../node_modules/a/node_modules/pkg/index.mjs", "pkg/index"],
  ["node_modules/.pnpm/pkg@1.2.3_zod@4.0.0/node_modules/pkg/dist/steps.js", "pkg/dist/steps"],
  ["node_modules/pkg/dist/transport-Dj1poviu.js", "pkg/dist/transport"],
  ["node_modules/pkg/dist/transport-Bw-K44A5.js", "pkg/dist/transport"],
  ["node_modules/pkg/dist/chunk-5XQ7ZK2M.js", "pkg/dist/chunk"],
  ["node_modules/pkg/dist/chat-sessions.js", "pkg/dist/chat-sessions"],
])("the module part for %s is %s", (file, module) => {
  expect(idsOf(`export const f = ${STEP}`, file)).toEqual([`step//${module}//f`]);
});

test("a linked package has the ids of an installed one", () => {
  const root = makeProject({
    "packages/billing/package.json": `{ "name": "@shop/billing" }`,
    "package.json": `{ "name": "all" }`,
  });
  expect(originOf(`${root}/packages/billing/src/a.ts`, `${root}/apps/web`).module).toBe("@shop/billing/src/a");
  expect(originOf(`${root}/shared/a.ts`, `${root}/apps/web`).module).toBe("../../shared/a");
});

test.each([
  [`const weather = tool({ execute: ${STEP} })`, ["weather/execute"]],
  [`function f() { return items.map(${STEP}) }`, ["f/map"]],
  [`function f() { use(${STEP}); use(${STEP}) }`, ["f/use", "f/use~2"]],
  [`function f() { if (x) { const s = ${STEP} } else { const s = ${STEP} } }`, ["f/s", "f/s~2"]],
  [`const list = [${STEP}, ${STEP}]`, ["list", "list~2"]],
  [`add("a", { run: ${STEP} }); add("b", { run: ${STEP} })`, ["add:a/run", "add:b/run"]],
  [`app.post("/v1/orders", () => { const save = ${STEP} })`, ["post:v1-orders/save"]],
  [`run(async function named() { "use step" })`, ["named"]],
  [`export default { tools: { a: ${STEP} } }`, ["default/tools/a"]],
  [`export default class { static a = ${STEP} }`, ["default", "default.a"]],
  [`const routes = { "https://x": ${STEP} }`, ["routes/https:-x"]],
  [`class C { static async m() { "use step" } async m() { "use step" } }`, ["C", "C.m", "C#m"]],
])("the names in %s", (code, names) => {
  expect(namesOf(code)).toEqual(names);
});

test("other code in the file does not change an anonymous step's name", () => {
  const own = `function f() { return items.map(${STEP}) }`;
  const edited = `import "x";\nfunction g() { return items.map(${STEP}) }\n${own.replace("{", "{ items.map(() => 1);")}`;
  expect(namesOf(edited)).toContain(namesOf(own)[0]);
});

describe("keeping an old id", () => {
  test("for a moved file", () => {
    const code = `// @perdure-module ./src/old.ts
      export async function w() { "use workflow"; const s = ${STEP} }
      class Declined extends Error {}`;
    expect(idsOf(code)).toEqual(["class//./src/old//Declined", "workflow//./src/old//w", "step//./src/old//w/s"]);
  });

  test.each([
    `// @perdure-id old\nexport async function now() { "use step" }`,
    `/**\n * Charges.\n * @perdure-id old\n */\n// More.\nexport const now = ${STEP}`,
    `export default async function now() {\n// @perdure-id step//./src/a//old (renamed in May)\n"use step" }`,
    `const o = { /* @perdure-id "old" */ async now() { "use step" } }`,
    `function f() { use(/* @perdure-id old */ ${STEP}) }`,
  ])("for a renamed function: %s", (code) => {
    expect(idsOf(code)).toEqual(["step//./src/a//old"]);
  });

  test("for a function or class moved from another file, with what is inside it", () => {
    const code = `// @perdure-id workflow//./src/old//before
      export async function after() { "use workflow"; const s = ${STEP} }
      // @perdure-id class//./src/old//Purse
      class Wallet { async add() { "use step" } }
      export const stays = ${STEP}`;
    expect(idsOf(code)).toEqual([
      "class//./src/old//Purse",
      "workflow//./src/old//before",
      "step//./src/old//before/s",
      "step//./src/old//Purse#add",
      "step//./src/a//stays",
    ]);
  });

  test.each([
    [`// @perdure-module src/old\nconst s = ${STEP}`, "starting at the app's root"],
    [`// @perdure-module ./a\n// @perdure-module ./b`, "already has"],
    [`// @perdure-id\nconst s = ${STEP}`, "needs the old name"],
    [`// @perdure-id ./src/old\nconst s = ${STEP}`, "needs the old name"],
    [`// @perdure-id task//./src/old//s\nconst s = ${STEP}`, "needs the old name"],
    [`// @perdure-id workflow//./src/old//s\nconst s = ${STEP}`, "This is a step, not a workflow"],
    [`// @perdure-id old\nconst n = 1; const s = ${STEP}`, "belongs to nothing"],
    [`// @perdure-name old\nconst s = ${STEP}`, "is unknown"],
  ])("refuses %s", (code, message) => {
    expect(errorOf(code).message).toContain(message);
  });
});

describe("registered classes", () => {
  const modules = { serde: { WORKFLOW_SERIALIZE: Symbol() }, base: { ApiError: Error } };
  const registered = (code, file?) => [...load(code, file, modules).classes.keys()];

  test.each([
    `class C { static [Symbol.for("workflow-serialize")]() {} }`,
    `const KEY = Symbol.for("workflow-serialize"); class C { static [KEY] = () => {} }`,
    `import { WORKFLOW_SERIALIZE } from "serde"; var C = class C { static [WORKFLOW_SERIALIZE]() {} }`,
    `import{WORKFLOW_SERIALIZE as e}from"serde";var C=class{static[e](){}}`,
    `import * as serde from "serde"; export class C { static [serde.WORKFLOW_SERIALIZE]() {} }`,
    `import { WORKFLOW_SERIALIZE } from "serde"; class C {} C[WORKFLOW_SERIALIZE] = () => {}`,
    `class C { async m() { "use step" } }`,
  ])("include, even in a dependency, %s", (code) => {
    expect(registered(code, "node_modules/pkg/index.js")).toEqual(["C"]);
  });

  test("include a subclass that inherits its serializer", () => {
    expect(registered(`class A { static [Symbol.for("workflow-serialize")]() {} } class B extends A {}`)).toEqual([
      "A",
      "B",
    ]);
  });

  test("include the app's errors, unless they have private members", () => {
    const code = `import * as base from "base";
      export class Declined extends Error {}
      class Expired extends Declined {}
      const Late = class extends base.ApiError {};
      class Secret extends Error { #code = 1 }
      class Plain {}
      function make() { return class Local extends Error {} }`;
    expect(registered(code)).toEqual(["Declined", "Expired", "Late"]);
    expect(registered(code, "node_modules/pkg/index.js")).toEqual([]);
  });
});
