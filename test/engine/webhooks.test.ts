import { env } from "cloudflare:workers";
import { afterEach, expect, test } from "vitest";
import { continueAsNew, createHook, createWebhook, getStepMetadata, RetryableError, sleep } from "workflow";
import { resumeWebhook, start } from "workflow/api";
import {
  asleep,
  crash,
  describeRun,
  evict,
  failureOf,
  fireAlarm,
  interceptCalls,
  unique,
  until,
} from "../support/runs.ts";
import { gate, listening, mark, release, traced, traceOf } from "./probes.ts";

afterEach(() => {
  env.WORKFLOW_WEBHOOK_TIMEOUT = undefined;
  env.WORKFLOW_BASE_URI = "https://app.test";
});

const EVERY_BYTE = Uint8Array.from({ length: 5000 }, (_, index) => index);
const post = (token, body = "") => resumeWebhook(token, new Request("https://app.test/hook", { method: "POST", body }));

const signingKey = () =>
  crypto.subtle.importKey("raw", EVERY_BYTE.slice(0, 32), { name: "HMAC", hash: "SHA-256" }, false, ["sign", "verify"]);

async function inspect(request) {
  const signature = Uint8Array.fromHex(request.headers.get("x-signature"));
  const isSigned = await crypto.subtle.verify("HMAC", await signingKey(), signature, await request.arrayBuffer());
  return [request.method, request.url, isSigned];
}

async function inspectInStep(request) {
  "use step";
  return inspect(request);
}

async function verifying(token) {
  "use workflow";
  const request = await createWebhook({ token });
  await sleep("1d");
  const verdicts = [await inspectInStep(request), await inspect(request)];
  await sleep("1d");
  return verdicts;
}

test.each([
  ["bytes that are not text", EVERY_BYTE],
  ["JSON with a byte-order mark and CRLF", new TextEncoder().encode('\ufeff{ "a" : 1.0 }\r\n')],
  ["nothing", new Uint8Array()],
])("a signed request arrives exactly, after eviction: %s", async (_, body) => {
  const { run, token } = await listening(verifying);
  const url = "https://app.test/hook?a=1&a=2&b=%20%2B";
  const signature = new Uint8Array(await crypto.subtle.sign("HMAC", await signingKey(), body)).toHex();
  const response = await resumeWebhook(
    token,
    new Request(url, { method: "PUT", body, headers: { "X-Signature": signature } }),
  );
  expect([response.status, await response.text()]).toEqual([202, ""]);
  for (let sleeps = 0; sleeps < 2; sleeps++) {
    await asleep(run.runId);
    await evict(run.runId);
    await run.wakeUp();
  }
  expect(await run.returnValue).toEqual(Array(2).fill(["PUT", url, true]));
});

async function rereading(token) {
  "use workflow";
  const request = await createWebhook({ token });
  return [await request.text(), await request.json()];
}

test("workflow code can read a body more than once", async () => {
  const { run, token } = await listening(rereading);
  await post(token, "[1]");
  expect(await run.returnValue).toEqual(["[1]", [1]]);
});

function binaryReply() {
  const cookies = ["a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT", "b=2"];
  return new Response(EVERY_BYTE, { status: 201, headers: cookies.map((cookie) => ["set-cookie", cookie]) });
}

async function expectBinaryReply(response) {
  expect([response.status, response.headers.getSetCookie()]).toEqual([201, binaryReply().headers.getSetCookie()]);
  expect(await response.bytes()).toEqual(EVERY_BYTE);
}

async function fixed(token) {
  "use workflow";
  const webhook = createWebhook({ token, respondWith: binaryReply() });
  return [await (await webhook).text(), await (await webhook).text()];
}

test("a fixed response goes back exactly to every caller, the one that ends the run too", async () => {
  const { run, token } = await listening(fixed);
  await expectBinaryReply(await post(token, "one"));
  await evict(run.runId);
  await expectBinaryReply(await post(token, "two"));
  expect(await run.returnValue).toEqual(["one", "two"]);
});

async function answer(request) {
  "use step";
  await gate(`answering#${getStepMetadata().attempt}`);
  await request.respondWith(binaryReply());
}
async function manual(token, respondWith) {
  "use workflow";
  await answer(await createWebhook({ token, respondWith }));
}

test("a manual reply: goes back exactly, though the object crashes while the caller waits", async () => {
  const { run, token } = await listening(manual, "manual");
  const response = post(token);
  await traced(run, "answering#1");
  await crash(run.runId);
  release(run, "answering#2");
  await fireAlarm(run.runId);
  await expectBinaryReply(await response);
});

test("a manual reply: is 502 if the run ends first", async () => {
  const { run, token } = await listening(manual, "manual");
  const response = post(token);
  await traced(run, "answering#1");
  await run.cancel();
  expect((await response).status).toBe(502);
});

test("a manual reply: is 504 if it does not come in time, and the run goes on", async () => {
  env.WORKFLOW_WEBHOOK_TIMEOUT = "50ms";
  const { run, token } = await listening(manual, "manual");
  expect((await post(token)).status).toBe(504);
  release(run, "answering#1");
  await run.returnValue;
});

test("a manual reply: needs its option, and the step fails at once without it", async () => {
  const { run, token } = await listening(manual, undefined);
  release(run, "answering#1");
  await post(token);
  expect((await failureOf(run)).message).toContain('respondWith: "manual"');
  expect(traceOf(run)).toEqual(["answering#1"]);
});

async function shout(request) {
  "use step";
  const { attempt } = getStepMetadata();
  await request.respondWith(new Response(`${(await request.text()).toUpperCase()} ${attempt}`));
  if (attempt === 1) throw new RetryableError("again", { retryAfter: 0 });
}
async function serving(token) {
  "use workflow";
  for await (const request of createWebhook({ token, respondWith: "manual" })) await shout(request);
}

test("a manual reply: goes to its own caller among many, and a retried step's first answer stands", async () => {
  const { token } = await listening(serving);
  const answers = await Promise.all([..."abcdef"].map(async (body) => (await post(token, body)).text()));
  expect(answers).toEqual([..."ABCDEF"].map((body) => `${body} 1`));
});

async function servingForEver(token) {
  "use workflow";
  using webhook = createWebhook({ token, respondWith: "manual" });
  await shout(await webhook);
  return continueAsNew(token);
}

test("a manual reply: reaches a distant caller though the run has continued as new by then", async () => {
  const { run, token } = await listening(servingForEver);
  interceptCalls(async (send, { method }) => {
    if (method === "awaitReply") await until(async () => (await describeRun(run.runId)).generation === 1);
    return send();
  });
  expect(await (await post(token, "a")).text()).toBe("A 1");
});

async function plain(token) {
  "use workflow";
  return await createHook({ token });
}

test("a plain hook cannot be reached as a webhook", async () => {
  const { run, token } = await listening(plain);
  await expect(post(token)).rejects.toMatchObject({ name: "HookNotFoundError" });
  expect(await run.status).toBe("running");
});

test("a body over the limit is refused, and the webhook goes on", async () => {
  const { run, token } = await listening(fixed);
  await expect(post(token, new Uint8Array(17 * 1024 * 1024))).rejects.toMatchObject({ code: "too_large" });
  for (const body of ["one", "two"]) await post(token, body);
  expect(await run.returnValue).toEqual(["one", "two"]);
});

async function addressed(token) {
  "use workflow";
  return mark(createWebhook({ token }).url);
}

test.each(["https://example.test", "https://example.test/", " example.test "])("the URL is under %j", async (base) => {
  env.WORKFLOW_BASE_URI = base;
  const token = `order/${unique()}?`;
  expect(await (await start(addressed, [token])).returnValue).toBe(
    `https://example.test/.well-known/workflow/v1/webhook/${encodeURIComponent(token)}`,
  );
});

test("with no known origin, asking for the URL names the setting", async () => {
  env.WORKFLOW_BASE_URI = undefined;
  expect((await failureOf(await start(addressed, [undefined]))).message).toContain("WORKFLOW_BASE_URI");
});
