import { describe, expect, test } from "vitest";
import { crash, hookAt, unique } from "../support/runs.ts";
import { begin, ended, fetchWorker, get, ORIGIN, outcome, post, refused } from "./client.ts";

const webhook = (token: string) => `${ORIGIN}/.well-known/workflow/v1/webhook/${encodeURIComponent(token)}`;

async function waiting(workflow: string, token = unique()) {
  const runId = await begin(workflow, token);
  await hookAt(token);
  return { runId, token, path: `/hooks/${encodeURIComponent(token)}` };
}

describe("hooks", () => {
  test("the schema is applied, also after a crash, and a key is honoured", async () => {
    const { runId, token, path } = await waiting("notes");
    expect((await get(`/runs/${runId}/hooks`)).data).toMatchObject([
      { token, metadata: { since: { $perdure: "Date" } } },
    ]);
    await crash(runId);
    expect(await post(path, { text: 7 })).toEqual(refused(422, "invalid_payload", /text/));
    for (const headers of [{ "idempotency-key": "a" }, { "idempotency-key": "a" }, {}, {}]) {
      expect(await post(path, { text: "hi" }, headers)).toEqual({ status: 200, body: { runId } });
    }
    await post(path, { text: "stop" });
    expect((await ended(runId)).output).toEqual(["hi", "hi", "hi"]);
    expect(await post(path, { text: "late" })).toEqual(refused(404, "hook_not_found"));
  });

  test.each([null, false, "", [], { a: null }])("%j is a payload like any other", async (payload) => {
    const { runId, path } = await waiting("anyPayload");
    await post(path, payload);
    expect((await ended(runId)).output).toEqual({ payload });
  });

  test.each(["a/b?c#d", "100%", "%2F%25", "é 🙂+", "line\nbreak"])("the token %j survives a URL", async (text) => {
    const plain = await waiting("anyPayload", text);
    expect(await post(plain.path)).toEqual({ status: 200, body: { runId: plain.runId } });
    const { token } = await waiting("mirroring", `${text}!`);
    expect((await fetchWorker(webhook(token))).status).toBe(203);
  });
});

describe("webhooks", () => {
  test.each(["POST", "PUT", "PATCH", "DELETE"])(
    "a %s needs no token, and bytes pass exactly both ways",
    async (method) => {
      const { token } = await waiting("mirroring");
      const body = Uint8Array.from([0xef, 0xbb, 0xbf, ...Array(256).keys()]);
      const response = await fetchWorker(`${webhook(token)}?a=1&a=%20`, {
        method,
        body,
        headers: { "x-signature": "s" },
      });
      expect(response.status).toBe(203);
      expect(response.headers.get("x-seen")).toBe(`${method} ?a=1&a=%20 s`);
      expect(response.headers.getSetCookie()).toEqual(["a=1", "b=2"]);
      expect(await response.bytes()).toEqual(body);
    },
  );

  test("each route reaches only its own kind, and a plain hook looks like no hook", async () => {
    const plain = await waiting("anyPayload");
    const unknown = await outcome(fetchWorker(webhook("unknown")));
    expect(unknown).toEqual(refused(404, "hook_not_found"));
    expect(await outcome(fetchWorker(webhook(plain.token), { method: "POST", body: "{}" }))).toEqual(unknown);
    expect(await post((await waiting("mirroring")).path, {})).toEqual(refused(409, "conflict", /webhook/));
  });

  test("a run's URL has the origin of the request that started it", async () => {
    expect((await ended(await begin("webhookUrl"))).output).toMatch(`${webhook("")}whtk_`);
  });
});
