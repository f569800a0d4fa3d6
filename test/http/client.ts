import { exports } from "cloudflare:workers";
import { expect } from "vitest";
import * as z from "zod/mini";
import { ROUTES } from "../../src/http/routes/index.ts";

export const ORIGIN = "https://app.test";
export const API = `${ORIGIN}/_workflow/api`;
export const BEARER = { authorization: "Bearer test-token" };
export const NO_RUN = "wrun_01ARZ3NDEKTSV4RRFFQ69G5FAV";

export const fetchWorker = (url: string, init?: RequestInit): Promise<Response> =>
  (exports as any).default.fetch(url, init);

export const send = (path: string, init: any = {}) =>
  fetchWorker(API + path, { ...init, headers: { ...BEARER, ...init.headers } });

/** Also holds every successful reply to the schema that the OpenAPI description gives for it. */
export async function call(method: string, path: string, body?: unknown, headers = {}) {
  const response = await send(path, { method, headers, body: JSON.stringify(body) });
  const reply: any = await response.json();
  if (response.ok && path !== "/openapi.json") {
    const route = ROUTES.find(
      (each) => each.method === method && new URLPattern({ pathname: each.path }).test(path, ORIGIN),
    );
    expect(z.parse(route.reply, reply)).toEqual(reply);
  }
  return { status: response.status, body: reply };
}

export const post = (path: string, body?: unknown, headers = {}) => call("POST", path, body, headers);
export const get = async (path: string) => (await call("GET", path)).body;
export const ended = (runId: string) => get(`/runs/${runId}?wait=20s`);

export async function begin(workflow: string, ...args: unknown[]): Promise<string> {
  const { status, body } = await post("/runs", { workflow, args });
  expect(status).toBe(201);
  return body.runId;
}

export const refused = (status: number, code: string, message: string | RegExp = /./) => ({
  status,
  body: { error: { code, message: expect.stringMatching(message) } },
});

export const outcome = async (response: Response | Promise<Response>) => ({
  status: (await response).status,
  body: (await (await response).json()) as any,
});
