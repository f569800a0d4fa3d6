import { expect, test } from "vitest";
import { compile, errorOf, load } from "./harness.ts";

const workflow = (body) => `export async function w() { "use workflow"; ${body} }`;

test.each([
  ["let n = 0", "return ++n", 1],
  ["let n: number", "n ??= 0; n += 2; return { n }", { n: 2 }],
  ["var a = 1, n = -1", "n *= 2; return [a, n]", [1, -2]],
  ["const START = 5; let n = START * 2", "return n--", 10],
  ["let a = 1, b = 2", "[a, b] = [b, a]; return [a, b]", [2, 1]],
  ["let a = 1, b = 2", "({ a, b = b + 1 } = { a: a + 1 }); return [a, b]", [2, 3]],
  ["let last = ''", "const before = last; for (last of ['x']); return before + last", "x"],
  ["const log: string[] = []", "log.push('a'); return log", ["a"]],
  ["const seen = new Set<number>([1])", "seen.add(seen.size + 1); return [...seen]", [1, 2]],
  ["const byId = new Map() as Map<number, number>", "byId.set(byId.size, 0); return byId.size", 1],
  ["const state = { n: 0 }", "(state as any).n++; return state.n", 1],
  ["const state = { items: [] }", "state?.items.push(1); return state.items", [1]],
  ["const state = { a: 1 }", "const had = state.a; delete state.a; return had", 1],
  ["const state = { n: 0 }", "return Object.assign(state, { n: state.n + 1 }).n", 1],
  ["let Kind", "const fresh = !Kind; Kind = Set; return [fresh, new Kind().size]", [true, 0]],
  ["let n = 0; const next = () => ++n", "return [next(), next()]", [1, 2]],
  ["let n = 0; function a(k) { return k ? b(k - 1) : n } function b(k) { n++; return a(k) }", "return a(2)", 2],
  ["let n = 0; function other(n) { return n }", "[1].forEach(() => n++); return other(n)", 1],
])("each run has its own `%s` in `%s`", async (declaration, body, expected) => {
  const { w } = load(`${declaration}\n${workflow(body)}`).exports;
  expect([await w(), await w()]).toEqual([expected, expected]);
});

test.each([
  ["export let n = 0", "n++", "it is exported"],
  ["let n = 0; export { n }", "n = 1", "line 1 uses it outside workflow code"],
  [`import { cache } from "./cache"`, "cache.last = 1", "it is imported"],
  [`const log = []; async function s() { "use step"; return log }`, "log.push(1)", "line 1 uses it"],
  ["let n = 0; export default { fetch: () => n }", "n++", "line 1 uses it"],
  ["let n = 0; export const read = () => n", "n++", "line 1 uses it"],
  ["let n = 0; const read = () => n; read()", "n++", "line 1 uses it"],
  ["let n = 0", `n++; await (async () => { "use step"; return n })()`, "line 2 uses it"],
  ["let n = Date.now()", "n++", "not a plain literal"],
  ["const shared = {}; const state = { shared }", "state.shared.x = 1", "not a plain literal"],
  ["let { n } = { n: 0 }", "n++", "not a plain literal"],
  ["class Counter { static n = 0 }", "Counter.n++", "not a plain literal"],
])("refuses a write to `%s` in `%s`", (declaration, body, reason) => {
  const { message } = errorOf(`${declaration}\n${workflow(body)}`);
  expect(message).toMatch(/^src\/a\.ts:2:\d+: This workflow writes to the module-level variable `\w+`/);
  expect(message).toContain(reason);
  expect(message).toContain("Declare the variable inside the workflow");
});

test.each([
  ["export const LIST = [2, 1]", "return [...LIST].sort().concat(LIST.toSorted(), LIST.map(String))"],
  ["export const client = connect()", "client.set(1); client.push(2); client.delete(3)"],
  ["export let n = 0", "let n = 0; n++"],
  ["export let n = 0", "const { a = n, [n]: b } = {}; let c; c = n; return { n }"],
  ["export let n = 0", `await (async () => { "use step"; n++ })()`],
  ["export let n = 0; export function bump() { n++ }", "bump()"],
  [`import { charge } from "./steps"`, "charge.maxRetries = 5"],
  [`async function charge() { "use step" }`, "charge.timeout = '5s'"],
  [`import { fetch } from "workflow"`, "globalThis.fetch = fetch"],
])("leaves `%s` alone in `%s`", (declaration, body) => {
  expect(compile(`${declaration}\n${workflow(body)}`).code).not.toContain("perRun");
});

test("a dependency gets per-run state where it can, and never an error", () => {
  const { code } = compile(`export let a = 0; let b = 0; ${workflow("a++; b++")}`, "node_modules/pkg/index.js");
  expect(code).toContain("a++; b().value++");
});
