import { getRun, start } from "perdure/api";
import { hydrateResourceIO } from "perdure/observability";
import { getWorld } from "perdure/runtime";
import { expect, test } from "vitest";
import { createWebhook, getWritable } from "workflow";
import { maskCredentials } from "../../src/codec/masking.ts";
import { decode, encode } from "../../src/codec/value.ts";
import { hookAt, unique } from "../support/runs.ts";
import { fetchWorker, get, ORIGIN, send } from "./client.ts";

const SECRET = "hunter2";
const NAMES = [
  "Authorization",
  "Cookie",
  "Proxy-Authorization",
  "X-Api-Key",
  "X-Gitlab-Token",
  "Cf-Access-Jwt-Assertion",
];

async function forward(request: Request) {
  "use step";
  const writer = getWritable().getWriter();
  await writer.write(request.headers);
  writer.releaseLock();
  return new Response("ok", { headers: { "set-cookie": request.headers.get("cookie") } });
}

export async function receiver(token: string) {
  "use workflow";
  const request = await createWebhook({ token });
  return { request, response: await forward(request) };
}

test.each([
  ["small", 10],
  ["stored apart", 50_000],
])("a webhook's credentials reach its code and nobody else, when it is %s", async (_, size) => {
  const token = unique();
  const { runId } = await start(receiver, [token]);
  await hookAt(token);
  const headers = { ...Object.fromEntries(NAMES.map((name) => [name, SECRET])), "X-Signature": "signed" };
  await fetchWorker(`${ORIGIN}/.well-known/workflow/v1/webhook/${token}`, {
    method: "POST",
    headers,
    body: "x".repeat(size),
  });
  const { request, response }: any = await getRun(runId).returnValue;
  expect([request.headers.get("authorization"), response.headers.get("set-cookie")]).toEqual([SECRET, SECRET]);

  const history = async (query = "") => {
    const { entries, blobs } = await get(`/runs/${runId}/history${query}`);
    return JSON.stringify(entries) + Object.values<string>(blobs).map(atob).join();
  };
  const routes = ["", "/steps", "/events", "/streams/default"];
  const shown = await Promise.all(routes.map(async (route) => (await send(`/runs/${runId}${route}`)).text()));
  for (const text of [...shown, await history()]) {
    expect([text.includes(SECRET), text.includes("[REDACTED]"), text.includes("signed")]).toEqual([false, true, true]);
  }
  expect(await history("?credentials=true")).toContain(SECRET);

  const { output } = hydrateResourceIO(await getWorld().runs.get(runId));
  for (const name of NAMES) expect(output.request.headers.get(name)).toBe("[REDACTED]");
  expect([output.response.headers.get("set-cookie"), (await output.request.text()).length]).toEqual([
    "[REDACTED]",
    size,
  ]);
});

test("masking changes nothing else, even where a credential spells out another part of the value", async () => {
  const request = new Request("https://app.test/", {
    method: "POST",
    headers: { cookie: "POST", authorization: "Request" },
  });
  const value: any = { error: new RangeError("POST") };
  value.cause = { value, request, again: request, authorization: "auth_123", bytes: new Uint8Array(3000) };
  const { cause, error }: any = decode(maskCredentials(await encode(value, { what: "A value" })));
  expect([error.message, cause.value.cause === cause, cause.again === cause.request]).toEqual(["POST", true, true]);
  expect([cause.request.method, cause.authorization, cause.bytes.length]).toEqual(["POST", "auth_123", 3000]);
  expect([...cause.request.headers.values()]).toEqual(["[REDACTED]", "[REDACTED]"]);
});
