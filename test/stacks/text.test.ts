import { expect, onTestFinished, test } from "vitest";
import { sourceStack } from "../../src/cloudflare/stacks.ts";
import { isError } from "../../src/codec/errors.ts";
import { rewriteThrownStacks } from "../../src/codec/thrown-stacks.ts";
import { decode, encodeNow, encodeThrown } from "../../src/codec/value.ts";
import { type FindSource, rewriteStack } from "../../src/stacks/frames.ts";
import { ENGINE } from "../../src/stacks/line-table.ts";
import { report } from "../../src/stacks/report.ts";

const SOURCES = [{ file: ENGINE }, { file: "src/a.ts", line: 6, column: 2 }, { file: "node_modules/p/index.js" }];
const find: FindSource = (script, line) => (script === "index.js" ? SOURCES[line] : undefined);
const stackOf = (head: string, ...frames: string[]) => [head, ...frames.map((frame) => `    at ${frame}`)].join("\n");
const withStack = <Thrown extends Error>(error: Thrown, ...frames: string[]) =>
  Object.assign(error, { stack: stackOf(`${error.name}: ${error.message}`, ...frames) });

test("the engine's and the platform's frames go, with the built-ins that they called", () => {
  const frames = [
    "D1Database.send (cloudflare-internal:d1-api:139:19)",
    "JSON.parse (<anonymous>)",
    "new Parser (index.js:2:1)",
    "async index.js:1:9",
    "Object.run [as go] (index.js:1:1)",
    "other (other.js:3:4)",
    "AsyncLocalStorage.run (<anonymous>)",
    "async Promise.all (index 0)",
    "perform (index.js:0:1)",
  ];
  expect(rewriteStack(stackOf("Error: no", ...frames), "no", find)).toBe(
    stackOf(
      "Error: no",
      "JSON.parse (<anonymous>)",
      "new Parser (node_modules/p/index.js)",
      "async src/a.ts:6:2",
      "Object.run [as go] (src/a.ts:6:2)",
      "other (other.js:3:4)",
    ),
  );
});

test("under Vite's dev server, the app's files stay though they are named like the runner's", () => {
  const [folders, root] = [Symbol.for("perdure.folders"), "/module-runner/"];
  Reflect.set(globalThis, folders, { root, engine: [] });
  onTestFinished(() => void Reflect.deleteProperty(globalThis, folders));
  const own = ["src/a.ts:1:1", "src/runner-worker.ts:2:1", "src/workflow-bundler.ts:3:1"];
  const others = [
    `${root}workflow-bundle:1:1`,
    `${root}node_modules/vite/module-runner.js:1:1`,
    "runner-worker.js:1:1",
  ];
  const stack = stackOf("Error: no", ...own.map((place) => root + place), ...others);
  expect(sourceStack(stack, "no")).toBe(stackOf("Error: no", ...own));
});

test("a message that quotes a stack is left alone, and is not shown twice", () => {
  const error = withStack(new Error(stackOf("upstream failed", "theirs (index.js:1:1)")), "ours (index.js:1:1)");
  error.stack = rewriteStack(error.stack, error.message, find);
  expect(report(error, { isError, show: String })).toEqual([
    "Error: upstream failed",
    "    at theirs (index.js:1:1)",
    "  at ours (src/a.ts:6:2)",
  ]);
});

test("only a failure's stack is rewritten, and not one that was read from storage", () => {
  const fromEarlierBuild = encodeThrown(withStack(new Error("old"), "index.js:1:1"));
  rewriteThrownStacks((stack, message) => rewriteStack(stack, message, find));
  onTestFinished(() => rewriteThrownStacks((stack) => stack));
  // With a field that cannot be stored, the errors are copied first.
  for (const extra of [{}, { socket: () => {} }]) {
    const cause = Object.assign(decode(fromEarlierBuild) as Error, extra);
    const stored = decode(encodeThrown(withStack(new Error("new", { cause }), "index.js:1:1"))) as any;
    expect([stored.stack, stored.cause.stack]).toEqual([
      stackOf("Error: new", "src/a.ts:6:2"),
      stackOf("Error: old", "index.js:1:1"),
    ]);
  }
  const value = withStack(new Error("a value"), "index.js:1:1");
  expect((decode(encodeNow(value, { what: "It" })) as Error).stack).toBe(value.stack);
});

test("a report begins with the cause, and ends though the causes do not", () => {
  const members = [withStack(new RangeError("one"), "b.ts:2:2"), "two"];
  const group = withStack(new AggregateError(members, "both", { cause: 7 }), "a.ts:1:1");
  const outer = Object.assign(new Error("gave up", { cause: group }), { stack: group.stack });
  expect(report(outer, { isError, show: String })).toEqual([
    "7",
    "which led to AggregateError: both",
    "  at a.ts:1:1",
    "  [0] RangeError: one",
    "      at b.ts:2:2",
    "  [1] two",
    "which led to Error: gave up",
  ]);
  Object.assign(group, { cause: outer, errors: [group, group] });
  expect(report(outer, { isError, show: String }).length).toBeLessThan(100);
});
