import { expect, test } from "vitest";
import { compile, errorOf, idsOf } from "./harness.ts";

// The mistake in each sample is on its second line.
test.each([
  [`\nfunction f() { "use workflow" }`, "must be async", "Add the async keyword"],
  [`\nconst f = () => { "use workflow" }`, "must be async", "Add the async keyword"],
  [`class C {\nstatic m() { "use workflow" } }`, "must be async", "Add the async keyword"],
  [`"use workflow";\nexport function f() {}`, "file exports must be async", "move this function"],
  [`\nasync function* f() { "use step" }`, "generator", "getWritable"],
  [`class C {\nstatic get a() { "use workflow" } }`, "getter", "async method"],
  [`class C {\nset a(value) { "use step" } }`, "setter", "async method"],
  [`async function f() { const a = 1; try {\n"use step" } finally {} }`, "has no effect here", "first statement"],
  [`async function f() { "use step";\n// @perdure-shared\nlet a }`, "belongs to nothing", "top level"],
  [`class C {\nconstructor() { "use step" } }`, "constructor", "async method"],
  [`async function f() { log();\n"use step" }`, "has no effect here", "first statement"],
  [`async function f() { try {\n"use workflow" } finally {} }`, "has no effect here", "first statement"],
  [`import "x";\n"use step"`, "has no effect here", "above the imports"],
  ["async function f() {\n`use step` }", "backticks", "plain quotes"],
  [`async function f() {\n("use step") }`, "parentheses", "plain quotes"],
  [`async function f() { "use step";\n"use workflow" }`, "cannot be combined", "Keep one"],
  [`function f() {\nasync function w() { "use workflow" } }`, "as soon as its module loads", "top-level"],
  [`class C {\nasync w() { "use workflow" } }`, "as soon as its module loads", "static method"],
  [`function f() { return async () => { "use step";\nreturn arguments[0] } }`, "arguments", "rest parameter"],
  [`class C extends B { m() { return async () => { "use step";\nsuper.m() } } }`, "super", "plain method"],
  [`function f() { return class { #a; async m() { "use step";\nthis.#a } } }`, "#a", "top level"],
  [`const o = { async a() { "use step" },\nasync a() { "use step" } }`, "already taken by src/a.ts:1", "Rename"],
  [`async function a() { "use step" } // @perdure-id a\nasync function b() { "use step" }`, "already taken", "Rename"],
  [`async function f() { "use step";\nconst = 1 }`, "Unexpected token", "syntax"],
])("refuses %j", (code, problem, fix) => {
  const error = errorOf(code);
  expect(error.message).toMatch(/^src\/a\.ts:2:\d+: /);
  expect(error.problem).toContain(problem);
  expect(error.fix).toContain(fix);
});

test.each([
  ...[
    "use steps",
    "use-step",
    "usestep",
    "Use Step",
    "USE STEP",
    " use step ",
    "use  step",
    "use setp",
    "ues step",
  ].map((typo) => [typo, "use step"]),
  ...[
    "use workflows",
    "use worklfow",
    "use work flow",
    "use_workflow",
    "useWorkflow",
    "user workflow",
    "sue workflow",
  ].map((typo) => [typo, "use workflow"]),
])("takes %j for a misspelling", (typo, meant) => {
  expect(errorOf(`async function f() { "${typo}" }`).fix).toBe(`Write "${meant}".`);
  expect(errorOf(`'${typo}'; export {}`).fix).toBe(`Write "${meant}".`);
});

test("a dependency is spared the rules that its users could do nothing about", () => {
  const file = "node_modules/pkg/index.js";
  expect(compile(`run(); "use step"; async function f() { "use steps" }`, file)).toBeUndefined();
  expect(idsOf(`export function f() { "use step"; return lowered() }`, file)).toEqual(["step//pkg/index//f"]);
});
