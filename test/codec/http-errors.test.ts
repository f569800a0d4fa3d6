import { describe, expect, test } from "vitest";
import { LIMITS } from "../../src/codec/limits.ts";
import { decode, encode, encodeThrown } from "../../src/codec/value.ts";

const SECRET = "s3cret";
const url = "https://shop.test/orders/7";
const sent = () => ({ authorization: `Bearer ${SECRET}`, "x-shop-key": SECRET });
const received = () => ({ "retry-after": "5", "set-cookie": `session=${SECRET}` });
const data = { reason: "gone" };

const failure = (fields, options?) => Object.assign(new Error("failed", options), fields);
const hidden = (target, fields) => {
  for (const [key, value] of Object.entries(fields)) Object.defineProperty(target, key, { get: () => value });
  return target;
};

class Foreign {
  constructor(fields = {}) {
    Object.assign(this, fields);
  }
}

function fetched(body: string | null = "gone") {
  const response = new Response(body, { status: 404, statusText: "Not Found", headers: received() });
  return Object.defineProperty(response, "url", { value: url });
}

function stored(thrown): any {
  const encoded = encodeThrown(thrown);
  expect(encoded).toBeTypeOf("string");
  expect(encoded).not.toContain(SECRET);
  return decode(encoded);
}

/** Errors in the shapes that these clients give them. */
const CLIENTS = {
  ky: () =>
    failure({
      response: fetched(),
      request: new Request(url, { method: "POST", body: "{}", headers: sent() }),
      options: { method: "POST", headers: new Headers(sent()) },
    }),
  ofetch: () =>
    hidden(failure({}), { response: Object.assign(fetched(), { _data: data }), data, options: { headers: sent() } }),
  axios() {
    const config = { url, headers: new Foreign(sent()), auth: { password: SECRET }, adapter() {} };
    const request: any = new Foreign({ _header: `Authorization: ${SECRET}` });
    request.res = { status: 404, data, headers: new Foreign(received()), config, request };
    return failure({ config, request, response: request.res });
  },
  got: () =>
    hidden(failure({ options: new Foreign({ headers: sent() }) }), {
      response: hidden(new Foreign({ statusCode: 404, url, body: data, socket: new Foreign() }), {
        headers: received(),
      }),
    }),
  superagent: () =>
    failure({ response: new Foreign({ status: 404, body: data, headers: received(), request: { header: sent() } }) }),
  octokit: () =>
    failure({
      request: { method: "GET", url, headers: sent() },
      response: { status: 404, url, headers: received(), data },
    }),
};

describe.each(Object.entries(CLIENTS))("an error in the shape of %s", (name, make) => {
  function check({ response, data: parsed }) {
    expect(response.status ?? response.statusCode).toBe(404);
    expect([...new Headers(response.headers)].filter(([key]) => key !== "content-type")).toEqual([
      ["retry-after", "5"],
    ]);
    if (name !== "ky") expect(parsed ?? response.data ?? response.body).toEqual(data);
  }

  test("keeps its response and no credentials", () => check(stored(make())));
  test("is the same when it is stored again", () => check(stored(stored(make()))));

  test("does so down a chain of causes, and in a group", () => {
    let outer = make();
    for (let depth = 0; depth < 5; depth++) outer = failure({ retry() {} }, { cause: outer });
    check(stored(outer).cause.cause.cause.cause.cause);
    check(stored(new AggregateError([make()])).errors[0]);
  });
});

test("a Response stays one, and what was thrown is left as it was", async () => {
  const thrown = CLIENTS.ky();
  const { response } = stored(thrown);
  expect(response).toBeInstanceOf(Response);
  expect(response).toMatchObject({ status: 404, statusText: "Not Found", url, ok: false });
  expect([await thrown.response.text(), thrown.response.headers.has("set-cookie")]).toEqual(["gone", true]);
  expect(thrown.options.headers.get("x-shop-key")).toBe(SECRET);
});

test("an error that is passed as a value keeps its response's body, and no credentials", async () => {
  const copy: any = decode(await encode([CLIENTS.ky()], { what: "The value" }));
  expect([...copy[0].request.headers, copy[0].options]).toEqual([{ method: "POST" }]);
  expect(await stored(copy[0]).response.text()).toBe("gone");
});

test.each([
  { request: new Request(url, { headers: sent() }) },
  { attempts: [{ sent: new Request(url, { headers: sent() }) }] },
  { config: { headers: sent(), auth: { password: SECRET } } },
  { options: { headers: Object.entries(sent()) } },
  { options: { headers: new Map(Object.entries(sent())) } },
  { init: { headers: [`X-Shop-Key: ${SECRET}`] } },
  { requestHeaders: sent() },
  { meta: { request_headers: sent() } },
  { meta: new Map([["requestHeaders", sent()]]) },
  { call: { method: "GET", headers: sent() } },
  { method: "GET", headers: sent() },
  { response: { status: 500, config: { key: SECRET }, request: { key: SECRET } } },
  { responseHeaders: received() },
  { status: 500, headers: new Headers(received()) },
  { response: fetched(null) },
])("credentials go even where all could be stored: %#", (fields) => {
  expect(stored(failure(fields)).message).toBe("failed");
  stored(fields);
  stored({ ...fields, retry() {} });
});

test("a cycle does not lead back to the credentials", () => {
  const config: any = { headers: sent() };
  const thrown = failure({ config });
  Object.assign(config, { self: config, thrown });
  const revived = stored(thrown);
  expect(revived.config.self).toBe(revived.config);
  expect(revived.config.thrown).toBe(revived);
});

test.each([
  { request: { id: 7, amount: 12 }, config: { auth: "oauth", retries: 2 } },
  { options: { headers: ["name", "age"] }, config: { headers: true } },
  { headers: { subject: "Hello" }, requestId: "req_1" },
  { response: "declined" },
  { response: { status: "declined", request: { id: 7 }, seen: new Set([1]) } },
  { response: { statusCode: 400, message: ["too short"], request: "req_1" } },
])("an app's own fields stay: %j", (fields) => {
  expect({ ...stored(failure(fields)) }).toEqual(fields);
  expect({ ...stored(failure({ ...fields, retry() {} })) }).toEqual(fields);
});

test("a response keeps its status when its data is too large, or a getter throws", () => {
  const response = { status: 502, data: "x".repeat(LIMITS.valueBytes) };
  Object.defineProperty(response, "url", { enumerable: true, get: () => JSON.parse("") });
  expect(stored(failure({ response })).response).toEqual({ status: 502 });
});
