import { env } from "cloudflare:workers";
import { Hono } from "hono";
import { HTTPException } from "hono/http-exception";
import { workflowRouter } from "perdure/worker";
import { afterEach, describe, expect, test, vi } from "vitest";
import { start } from "workflow/api";
import { ROUTES } from "../../src/http/routes/index.ts";
import { API, BEARER, get, NO_RUN, ORIGIN, outcome, refused, send } from "./client.ts";
import { webhookUrl } from "./workflows.ts";

const SESSION = `${ORIGIN}/_workflow/session`;
const statusWith = async (options, headers = {}) =>
  (await workflowRouter(options).request(`${API}/workflows`, { headers })).status;

afterEach(() => void vi.restoreAllMocks());

describe("the token", () => {
  test("guards every route, and paths that are none", async () => {
    const router = workflowRouter();
    for (const { method, path } of [
      ...ROUTES,
      { method: "GET", path: "/openapi.json" },
      { method: "GET", path: "/none" },
      { method: "PUT", path: "" },
    ]) {
      const response = await router.request(API + path.replace(/:\w+/g, NO_RUN), { method });
      expect(response.headers.get("www-authenticate")).toBe("Bearer");
      expect(await outcome(response)).toEqual(refused(401, "unauthorized"));
    }
  });

  test.each([
    ["Bearer test-token", 200],
    ["bearer  test-token", 200],
    ["Bearer test-toke", 401],
    ["Bearer test-token2", 401],
    ["Basic test-token", 401],
    ["test-token", 401],
  ])("%j gets %i", async (authorization, status) => {
    expect(await statusWith({}, { authorization })).toBe(status);
  });

  test("in code wins over the variable", async () => {
    expect(await statusWith({ token: "own" }, { authorization: "Bearer own" })).toBe(200);
    for (const token of ["own", "", false]) expect(await statusWith({ token }, BEARER)).toBe(401);
  });

  test("unset, and with no authorize, refuses everyone and says what to set", async ({ onTestFinished }) => {
    Object.assign(env, { WORKFLOW_API_TOKEN: undefined });
    onTestFinished(() => void Object.assign(env, { WORKFLOW_API_TOKEN: "test-token" }));
    for (const authorization of ["", "Bearer ", "Bearer undefined", BEARER.authorization]) {
      const init = { headers: { authorization } };
      const reply = await outcome(workflowRouter().request(`${API}/runs`, init));
      expect(reply).toEqual(refused(401, "unauthorized", /WORKFLOW_API_TOKEN/));
      expect((await workflowRouter().request(SESSION, { ...init, method: "POST" })).status).toBe(401);
    }
  });
});

describe("authorize", () => {
  test("admits on true alone, beside the token", async () => {
    const authorize = async (request: Request) => request.headers.get("x-role") === "admin";
    expect(await statusWith({ authorize }, { "x-role": "admin" })).toBe(200);
    expect(await statusWith({ authorize })).toBe(401);
    expect(await statusWith({ authorize }, BEARER)).toBe(200);
    expect(await statusWith({ authorize: () => new Response(null, { status: 403 }) })).toBe(401);
  });

  test.each([
    [{ "sec-fetch-site": "same-origin" }, 200],
    [{ "sec-fetch-site": "none" }, 200],
    [{ origin: ORIGIN }, 200],
    [{ "sec-fetch-site": "same-site" }, 403],
    [{ "sec-fetch-site": "cross-site" }, 403],
    [{ "sec-fetch-site": "cross-site", authorization: "Basic YTpi" }, 403],
    [{ origin: "https://other.test" }, 403],
    [{ origin: "null" }, 403],
    [{ "sec-fetch-site": "cross-site", ...BEARER }, 200],
  ])("a browser's request with %j gets %i", async (headers, status) => {
    expect(await statusWith({ authorize: () => true }, headers)).toBe(status);
  });

  test("can refuse in its own way, with an HTTPException", async () => {
    expect(await statusWith({ authorize: () => Promise.reject(new HTTPException(403)) })).toBe(403);
  });

  test("that throws is a 500 whose cause is only in the log", async () => {
    const log = vi.spyOn(console, "error").mockImplementation(() => {});
    const failure = Object.assign(new Error("a secret"), { status: 400, code: "own" });
    const app = new Hono().onError((error, c) => c.text(error.stack, 500));
    app.route("/", workflowRouter({ authorize: () => Promise.reject(failure) }));
    const reply = await outcome(app.request(`${API}/runs`));
    expect(reply).toEqual(refused(500, "internal"));
    expect(JSON.stringify(reply)).not.toContain("secret");
    expect(log).toHaveBeenCalledWith(expect.any(String), failure);
  });
});

describe("a session", () => {
  async function signIn() {
    const response = await workflowRouter().request(SESSION, { method: "POST", headers: BEARER });
    const [cookie, ...attributes] = response.headers.get("set-cookie").split("; ");
    return { cookie, attributes };
  }

  test("is a cookie that scripts and other sites cannot use, and is not the token", async () => {
    const { cookie, attributes } = await signIn();
    expect(attributes.sort()).toEqual(["HttpOnly", "Max-Age=43200", "SameSite=Strict", "Secure"]);
    expect(cookie).not.toContain("test-token");
    expect(await statusWith({}, { cookie })).toBe(200);
    expect(await statusWith({}, { cookie, "sec-fetch-site": "same-site" })).toBe(403);
    expect((await workflowRouter().request(SESSION, { method: "POST", headers: { cookie } })).status).toBe(401);
  });

  test("ends when it expires, is altered or the token changes", async () => {
    const { cookie } = await signIn();
    expect(await statusWith({}, { cookie: cookie.replace("=1", "=9") })).toBe(401);
    expect(await statusWith({ token: "new" }, { cookie })).toBe(401);
    vi.spyOn(Date, "now").mockReturnValue(Date.now() + 43_201_000);
    expect(await statusWith({}, { cookie })).toBe(401);
  });
});

describe("mounting", () => {
  test.each(["before", "after"])("%s the app's routes leaves them, its errors and its 404s alone", async (order) => {
    const app = new Hono().onError((_, c) => c.text("own error", 500)).notFound((c) => c.text("own 404", 404));
    if (order === "before") app.route("/", workflowRouter());
    app.get("/ok", (c) => c.text("own page")).get("/throws", () => Promise.reject(new Error()));
    if (order === "after") app.route("/", workflowRouter());
    const texts = ["/ok", "/throws", "/none"].map(async (path) => (await app.request(path)).text());
    expect(await Promise.all(texts)).toEqual(["own page", "own error", "own 404"]);
    expect((await app.request(`${API}/workflows`, { headers: BEARER })).status).toBe(200);
  });

  test("tells the runs that later routes start their origin", async () => {
    const app = new Hono().route("/", workflowRouter());
    app.get("/url", async (c) => c.text(await (await start(webhookUrl)).returnValue));
    expect(await (await app.request("https://shop.test/url")).text()).toMatch(/^https:\/\/shop\.test\/\.well-known/);
  });

  test("an unknown route is a 404 in JSON, and a wrong method a 405", async () => {
    expect(await outcome(send("/runs/a/b/c/d"))).toEqual(refused(404, "route_not_found"));
    const response = await send("/runs", { method: "PUT" });
    expect(response.headers.get("allow")).toBe("POST, GET");
    expect(await outcome(response)).toEqual(refused(405, "method_not_allowed"));
    expect((await send("/runs", { method: "HEAD" })).status).toBe(200);
  });

  test.each(["/_workflow", "/_workflow/", "/_workflow/runs/a", "/ops/_workflow"])(
    "%s finds its files",
    async (path) => {
      const app = new Hono().route("/", workflowRouter()).route("/ops", workflowRouter());
      const page = await app.request(path);
      expect(page.headers.get("content-security-policy")).toMatch(/^default-src 'none'(?!.*unsafe)/);
      const links = [...(await page.text()).matchAll(/(?:src|href)="(.*?)"/g)];
      const files = links.map(async ([, link]) => (await app.request(new URL(link, ORIGIN + path).href)).status);
      expect(await Promise.all(files)).toEqual([200, 200, 200]);
    },
  );
});

test("the OpenAPI description has every route, with its parameters and schemas", async () => {
  const { paths, servers, components } = await get("/openapi.json");
  const operations: any[] = Object.values(paths).flatMap(Object.values);
  expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(ROUTES.length);
  expect(servers).toEqual([{ url: API }]);
  expect(paths["/runs"].post.requestBody).toMatchObject({
    required: true,
    content: { "application/json": { schema: { required: ["workflow"], additionalProperties: false } } },
  });
  expect(paths["/runs/{id}/cancel"].post.requestBody.required).toBe(false);
  expect(paths["/runs/{id}"].get.parameters.map(({ name }) => name)).toEqual(["id", "wait", "resolveData", "stacks"]);
  for (const [, target] of JSON.stringify(paths).matchAll(/"\$ref":"(.*?)"/g)) {
    expect(components.responses).toHaveProperty(target.replace("#/components/responses/", ""));
  }
});
