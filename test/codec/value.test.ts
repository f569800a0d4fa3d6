import * as fc from "fast-check";
import { expect, test } from "vitest";
import { LIMITS } from "../../src/codec/limits.ts";
import { registerClass, WORKFLOW_DESERIALIZE, WORKFLOW_SERIALIZE } from "../../src/codec/references.ts";
import { decode, encode, encodeThrown, toBytes } from "../../src/codec/value.ts";
import { FatalError, HookConflictError, RetryableError } from "../../src/errors.ts";

fc.configureGlobal({ seed: 1, numRuns: 100 });

const store = async (value) => encode(value, { what: "The value" });
/** By way of bytes, which is how large values and all chunks are kept. */
const copy = async (value): Promise<any> => decode(toBytes(await store(value)));
const holds = (arbitrary, check) => fc.assert(fc.asyncProperty(arbitrary, async (value) => void (await check(value))));
const roundTrips = async (value) => expect(await copy(value)).toStrictEqual(value);

const AWKWARD = ["\ud800", "\udc00", "😀", "\0", "\u2028", "\ufeff", "<", "\\", "u003C", '"', "$"];
const text = fc.oneof(fc.string({ unit: "binary" }), fc.string({ unit: fc.constantFrom(...AWKWARD) }));
const anything = fc.anything({
  key: text,
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withSparseArray: true,
  withTypedArray: true,
  withNullPrototype: true,
});

class Point {
  constructor(x, next) {
    Object.assign(this, { x, next });
  }
  static [WORKFLOW_SERIALIZE] = ({ x, next }) => ({ x, next });
  static [WORKFLOW_DESERIALIZE] = ({ x, next }) => new Point(x, next);
}

class QuotaError extends RangeError {
  name = "QuotaError";
}
registerClass("QuotaError", QuotaError);

test("any plain value comes back as it was", () => holds(anything, roundTrips));

test("so does any text, small or large, as a value or a key", () =>
  holds(fc.tuple(text, fc.constantFrom(0, 40_000)), ([awkward, padding]) =>
    roundTrips([awkward + "x".repeat(padding), { [awkward]: 1 }]),
  ));

test.each([
  ["a URL", new URL("https://example.test/a?b=c#d")],
  ["search parameters", new URLSearchParams("a=1&a=2")],
  ["a regular expression", /a\/(?<b>.)/dgu],
  ["an invalid date", new Date(Number.NaN)],
  ["a buffer", new Uint8Array(5000).fill(1).buffer],
  ["big integers", BigInt64Array.of(-1n)],
  ["half floats", Float16Array.of(0.5)],
  ["a DataView", new DataView(Uint8Array.of(1, 2).buffer)],
  ["data that looks like a tag", [["$", ["Class", "Error"]], { $: 1 }]],
  ["a serializable class", new Point(new Map([[1, new Point(2n)]]))],
])("%s comes back as it was", (_, value) => roundTrips(value));

const fields = fc.dictionary(
  text.filter((key) => key !== "length"),
  anything,
  { maxKeys: 3 },
);

test("an array keeps its named fields, as in a structured clone", () =>
  holds(fc.tuple(fc.sparseArray(anything, { maxLength: 8 }), fields), async ([items, named]) => {
    const array = Object.defineProperties(items.slice(), Object.getOwnPropertyDescriptors(named));
    const revived = await copy(array);
    expect([Array.isArray(revived), revived.length]).toEqual([true, array.length]);
    expect(Object.entries(revived)).toStrictEqual(Object.entries(array));
  }));

test.each([
  ["a match", /(?<digit>\d)/d.exec("a1")],
  ["a driver's result", Object.assign(new (class Result extends Array {})(), { 0: "row", count: 1 })],
  ["a subclass of Map", new (class Cache extends Map {})([[1, 2]])],
  ["a subclass of Set", new (class Tags extends Set {})([1])],
  ["a subclass of Date", new (class Day extends Date {})(5)],
  ["boxed primitives", [Object(1), Object("a"), Object(false), Object(2n)]],
  ["an array with a getter", Object.defineProperty([1], "total", { get: () => 40, enumerable: true })],
  ["an array with a hidden field", Object.defineProperty([1], "total", { value: 40 })],
])("%s comes back as a structured clone of it would", async (_, value) => {
  const [revived, clone] = [await copy(value), structuredClone(value)];
  expect(revived).toEqual(clone);
  expect([revived.constructor, Object.keys(revived)]).toEqual([clone.constructor, Object.keys(clone)]);
});

test("an array's fields can lead back to it, and one that cannot be stored costs it no other", async () => {
  const rows: any = Object.assign([{ id: 1 }], { count: 1, parse: () => {}, columns: [{ parser: () => {} }] });
  Object.assign(rows, { self: rows, first: rows[0] });
  rows[0].siblings = rows;
  const revived = await copy(rows);
  expect(Object.keys(revived)).toEqual(["0", "count", "self", "first"]);
  expect([revived.self === revived, revived.first === revived[0], revived[0].siblings === revived]).toEqual([
    true,
    true,
    true,
  ]);
});

test("an array in an error takes no credentials along in its fields", () => {
  const rows = Object.assign([1], { request: { headers: { authorization: "Bearer secret" } } });
  expect(encodeThrown(Object.assign(new Error("failed"), { rows }))).not.toContain("secret");
});

test("a view carries its own bytes, and none of the buffer around it", () =>
  holds(fc.tuple(fc.nat(3000), fc.nat(3000)), async ([start, length]) => {
    const view = Uint16Array.from({ length: 6000 }, (_, index) => index).subarray(start, start + length);
    const revived = await copy(view);
    expect([revived.join(), revived.buffer.byteLength]).toEqual([view.join(), length * 2]);
  }));

test("a __proto__ key stays a key", async () => {
  const revived = await copy(JSON.parse('{ "__proto__": { "admin": true } }'));
  expect([Object.keys(revived), revived.admin]).toEqual([["__proto__"], undefined]);
});

test("any graph keeps its cycles and shared parts, through every kind of container", () => {
  const kinds = [
    { make: () => ({}), link: (node, to) => Object.assign(node, { to }), follow: (node) => node.to },
    { make: () => [], link: (node, to) => node.push(to), follow: (node) => node[0] },
    { make: () => new Map(), link: (node, to) => node.set(0, to), follow: (node) => node.get(0) },
    { make: () => new Set(), link: (node, to) => node.add(to), follow: (node) => [...node][0] },
    {
      make: () => new TypeError(),
      link: (node, cause) => Object.assign(node, { cause }),
      follow: (node) => node.cause,
    },
    { make: () => new Point(), link: (node, next) => Object.assign(node, { next }), follow: (node) => node.next },
  ];
  const graph = fc.array(fc.record({ kind: fc.constantFrom(...kinds), target: fc.nat() }), { minLength: 1 });
  return holds(graph, async (plan) => {
    const nodes = plan.map(({ kind }) => kind.make());
    for (const [at, { kind, target }] of plan.entries()) kind.link(nodes[at], nodes[target % nodes.length]);
    const revived = await copy(nodes);
    expect(revived.map((node) => node.constructor)).toEqual(nodes.map((node) => node.constructor));
    const targets = plan.map(({ kind }, at) => revived.indexOf(kind.follow(revived[at])));
    expect(targets).toEqual(plan.map(({ target }) => target % nodes.length));
  });
});

test("an error keeps its class, message, stack, cause and fields", () => {
  const type = fc.constantFrom(Error, TypeError, SyntaxError, FatalError, RetryableError, QuotaError);
  return holds(fc.tuple(type, text, anything, anything), async ([Type, message, cause, detail]) => {
    const error = Object.assign(new Type(message, { cause }), { detail });
    const revived = await copy(error);
    const parts = (each) => [each.constructor, each.name, each.message, each.stack, each.cause, { ...each, name: 0 }];
    expect(parts(revived)).toStrictEqual(parts(error));
  });
});

test("errors with their own shape keep it", async () => {
  const [all, abort, conflict] = await copy([
    new AggregateError([new RangeError("one")], "all"),
    new DOMException("stop", "AbortError"),
    new HookConflictError("token", "wrun_1"),
  ]);
  expect(all.errors).toEqual([new RangeError("one")]);
  expect([abort instanceof DOMException, abort.name, abort.code]).toEqual([true, "AbortError", 20]);
  expect([conflict instanceof HookConflictError, conflict.conflictingRunId]).toEqual([true, "wrun_1"]);
});

test("an error whose class is gone falls back on its nearest ancestor", async () => {
  const revived = decode((await store(new QuotaError("full"))).replaceAll("QuotaError", "Renamed"));
  expect([revived.constructor, revived.name, revived.message]).toEqual([RangeError, "Renamed", "full"]);
});

test("a thrown error loses only the fields that cannot be stored", () => {
  const cause = Object.assign(new Error("inner"), { socket: new WeakMap(), port: 80 });
  const revived = decode(encodeThrown(Object.assign(new TypeError("outer", { cause }), { retry() {}, status: 503 })));
  expect(revived).toMatchObject({ name: "TypeError", status: 503, cause: { message: "inner", port: 80 } });
});

const throwing = () => {
  throw new Error("a getter threw");
};

test.each([
  ["a function", () => {}],
  ["a symbol", Symbol("s")],
  ["a response", new Response("body")],
  ["a huge message", new Error("x".repeat(LIMITS.valueBytes))],
  [
    "an error with a getter that throws",
    Object.defineProperty(new Error("m"), "bad", { get: throwing, enumerable: true }),
  ],
])("a failure is recorded even if what was thrown is %s", (_, thrown) => {
  expect(decode(encodeThrown(thrown))).toBeInstanceOf(Error);
});

test("requests and responses keep their heads and bytes, and the originals stay readable", () =>
  holds(fc.uint8Array({ maxLength: 4000, size: "max" }), async (body) => {
    const headers = [
      ["set-cookie", "a=1, b"],
      ["set-cookie", "c=2"],
    ];
    const sent = [
      new Request("https://example.test/?a=%20", { method: "PATCH", body, headers }),
      new Response(body, { status: 418, statusText: "Teapot", headers }),
    ];
    const parts = async (each) => [
      [each.url, each.method, each.status, each.statusText, each.headers.getSetCookie()],
      (await each.bytes()).toHex(),
    ];
    const revived = await copy(await copy(sent));
    expect(await Promise.all(revived.map(parts))).toEqual(await Promise.all(sent.map(parts)));
  }));

test("a form keeps its repeated names and its files", async () => {
  const form = new FormData();
  form.append("a", "1");
  form.append("a", new File(["text"], "note.txt", { type: "text/plain" }));
  const [first, file] = (await copy(form)).getAll("a");
  expect([first, file.name, file.type, await file.text()]).toEqual(["1", "note.txt", "text/plain", "text"]);
});

test("a value is copied at the call, even if a body in it is read later", async () => {
  const bytes = new Uint8Array(5000);
  const pending = copy([bytes, new Response("body")]);
  bytes.fill(1);
  expect((await pending)[0]).toEqual(new Uint8Array(5000));
});

test.each([
  [() => {}, 'a function without "use step"'],
  [Symbol("s"), "a symbol"],
  [Promise.resolve(), "a promise that was not awaited"],
  [new (class Client {})(), "an instance of Client"],
])("what cannot be stored is named with its path (%#)", (part, description) =>
  expect(store({ orders: [0, { part }] })).rejects.toMatchObject({
    name: "SerializationError",
    message: expect.stringContaining(`at .orders[1].part it holds ${description}`),
  }),
);

test.each([
  ["arrays", (inner) => [inner]],
  ["objects", (inner) => ({ inner })],
  ["maps", (inner) => new Map([[0, inner]])],
  ["causes", (cause) => new Error("", { cause })],
  ["instances", (inner) => new Point(inner)],
])("%s nest to the limit and no further", async (_, wrap) => {
  const nested = (depth) => Array.from({ length: depth }).reduce(wrap, 0);
  await copy(nested(LIMITS.valueDepth));
  for (const depth of [LIMITS.valueDepth + 1, 20_000]) {
    await expect(store(nested(depth))).rejects.toMatchObject({ code: "too_deep" });
  }
});

test.each([
  ["bytes", (size) => new Uint8Array(size)],
  ["text", (size) => "é".repeat(size / 2)],
  ["a body", (size) => new Response(new Uint8Array(size))],
])("the size limit counts the bytes of %s", async (_, ofSize) => {
  expect((await store(ofSize(LIMITS.valueBytes - 1000))).length).toBeLessThanOrEqual(LIMITS.valueBytes);
  await expect(store(ofSize(LIMITS.valueBytes + 2))).rejects.toMatchObject({ code: "too_large", fatal: true });
});

test("markup is stored at about its own size", async () => {
  const markup = "<b>".repeat(20_000);
  expect((await store(markup)).length).toBeLessThan(markup.length + 100);
});
