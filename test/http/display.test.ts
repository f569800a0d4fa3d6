import * as fc from "fast-check";
import { expect, test } from "vitest";
import { Run } from "../../src/client/run.ts";
import { encode } from "../../src/codec/value.ts";
import { display } from "../../src/http/display.ts";
import { echo } from "./workflows.ts";

const exporter = { readable: () => ({ runId: "r", name: "s" }), writable: () => undefined, signal: () => undefined };

async function shown(value: unknown) {
  const encoded = await encode({ value }, { what: "A value", exporter });
  return JSON.parse(JSON.stringify(display(encoded))).value;
}

const as = ($perdure: string, fields = {}) => ({ $perdure, ...fields });
const bytes = as("Bytes", { type: "Uint8Array", length: 2, base64: "yv4=" });

test("plain JSON is itself", async () => {
  const property = fc.asyncProperty(fc.json({ stringUnit: "binary" }), async (text) => {
    expect(JSON.stringify(await shown(JSON.parse(text)))).toBe(text);
  });
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test.each([
  ["undefined", () => undefined, as("undefined")],
  ["odd numbers", () => [Number.NaN, -1 / 0, -0], ["NaN", "-Infinity", "-0"].map((value) => as("Number", { value }))],
  ["a BigInt", () => 2n ** 64n, as("BigInt", { value: "18446744073709551616" })],
  ["a date", () => new Date(0), as("Date", { value: "1970-01-01T00:00:00.000Z" })],
  ["an invalid date", () => new Date(Number.NaN), as("Date", { value: null })],
  ["a pattern", () => /a/gi, as("RegExp", { value: "/a/gi" })],
  ["a URL", () => new URL("https://a.test/"), as("URL", { value: "https://a.test/" })],
  ["a query", () => new URLSearchParams("a=1"), as("URLSearchParams", { value: "a=1" })],
  [
    "a map",
    () => new Map([[{ a: 1 }, new Set([2])]]),
    as("Map", { entries: [[{ a: 1 }, as("Set", { values: [2] })]] }),
  ],
  ["bytes", () => Uint8Array.of(202, 254), bytes],
  ["a file", () => new File(["ab"], "f", { type: "a/b" }), as("Blob", { type: "a/b", size: 2, name: "f" })],
  ["an error", () => new TypeError("no", { cause: 1 }), as("Error", { name: "TypeError", message: "no", cause: 1 })],
  ["a look-alike", () => as("Date"), as("Object", { entries: [["$perdure", "Date"]] })],
  ["a run", () => new Run("id"), as("Instance", { class: "class//perdure//Run", data: "id" })],
  ["a workflow", () => echo, as("Code", { id: (echo as any).workflowId })],
  ["a stream", () => new ReadableStream(), as("Stream", { runId: "r", name: "s" })],
  ["a signal", () => AbortSignal.abort("why"), as("AbortSignal", { aborted: true, reason: "why" })],
  [
    "a binary response",
    () => new Response(Uint8Array.of(202, 254), { headers: { a: "b" } }),
    as("Response", { status: 200, headers: as("Headers", { entries: [["a", "b"]] }), body: bytes }),
  ],
  [
    "a request with text",
    () => new Request("https://a.test/", { method: "PUT", body: Uint8Array.of(104, 105) }),
    as("Request", { method: "PUT", url: "https://a.test/", headers: as("Headers", { entries: [] }), body: "hi" }),
  ],
])("%s has a form of its own", async (_, make, expected) => {
  expect(await shown(make())).toEqual(expected);
});

test("large bytes are one piece of base64", async () => {
  const large = Uint8Array.from({ length: 100_001 }, (_, at) => at % 251);
  expect(Uint8Array.from(atob((await shown(large)).base64), (byte) => byte.charCodeAt(0))).toEqual(large);
});

test("a shared part is repeated, and only a cycle is cut", async () => {
  const shared = { n: 1 };
  const outer: any = { twice: [shared, shared] };
  outer.inner = { outer };
  expect(await shown(outer)).toEqual({ twice: [shared, shared], inner: { outer: as("Cycle", { up: 2 }) } });
});

test("a value that would unfold without bound is left out", async () => {
  let doubled: unknown = "x".repeat(10_000);
  for (let level = 0; level < 100; level++) doubled = [doubled, doubled];
  expect(display(await encode(doubled, { what: "A value" }))).toEqual(as("Omitted", { reason: expect.any(String) }));
});
