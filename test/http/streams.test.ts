import { expect, test, vi } from "vitest";
import { ChunkReader } from "../../src/client/chunks.ts";
import { serverSentEvents } from "../../src/http/sse.ts";
import { crash, hookAt, unique } from "../support/runs.ts";
import { begin, call, ended, get, outcome, post, refused, send } from "./client.ts";

const END = "event: end\ndata: {}";
const framesOf = (text: string) => text.split("\n\n").filter((frame) => frame !== "" && frame !== ":");

function follow(response: Response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  return async (awaited: string) => {
    while (!text.includes(awaited)) {
      const { done, value } = await reader.read();
      if (done) throw new Error(`The stream ended before ${awaited}: ${text}`);
      text += value;
    }
    return framesOf(text);
  };
}

async function parkedRelay() {
  const token = unique();
  const runId = await begin("relay", token, ["first"]);
  await hookAt(token);
  return { runId, token };
}

test("ids are indexes, and a reader can begin anywhere", async () => {
  const runId = await begin("relay", "", ["a\n\nevent: end", { b: 1 }, null], "a/b c");
  await ended(runId);
  expect((await get(`/runs/${runId}/streams`)).data).toEqual([{ name: "a/b c", length: 3, done: true }]);
  const path = `/runs/${runId}/streams/a%2Fb%20c`;
  const read = async (query: string, headers = {}) => framesOf(await (await send(path + query, { headers })).text());
  const all = ['id: 0\ndata: "a\\n\\nevent: end"', 'id: 1\ndata: {"b":1}', "id: 2\ndata: null", END];
  expect(await read("")).toEqual(all);
  expect(await read("?startIndex=1")).toEqual(all.slice(1));
  expect(await read("?startIndex=-1")).toEqual(all.slice(2));
  expect(await read("?startIndex=-3", { "last-event-id": "1" })).toEqual(all.slice(2));
  expect(await read("?startIndex=9")).toEqual([END]);
  expect(await call("GET", `${path}?startIndex=x`)).toEqual(refused(400, "malformed", /startIndex/));
  expect(await outcome(send(path, { headers: { "last-event-id": "-2" } }))).toEqual(refused(400, "malformed"));
});

test("a live reader gets each chunk once, across a crash", async () => {
  const { runId, token } = await parkedRelay();
  const response = await send(`/runs/${runId}/streams/default`);
  expect(response.headers.get("content-type")).toBe("text/event-stream");
  const upTo = follow(response);
  await upTo("first");
  await crash(runId);
  await post(`/hooks/${token}`, "second");
  expect(await upTo(END)).toEqual(['id: 0\ndata: "first"', 'id: 1\ndata: "second"', END]);
});

test("deleting the run ends the stream with the reason", async () => {
  const { runId } = await parkedRelay();
  const upTo = follow(await send(`/runs/${runId}/streams/default`));
  await upTo("first");
  await call("DELETE", `/runs/${runId}`);
  expect((await upTo("event: end")).at(-1)).toMatch(/^event: end\ndata: {"error":{"code":"run_not_found"/);
});

test.each(["cancels the body", "aborts the request"])("a quiet stream beats until its client %s", async (how) => {
  const { runId } = await parkedRelay();
  const chunks = new ChunkReader(runId, "default", 1);
  const read = vi.spyOn(chunks, "read");
  const request = new AbortController();
  const body = serverSentEvents(chunks, { heartbeatMs: 20, signal: request.signal }).body.getReader();
  for (let beats = 0; beats < 4; beats++) expect(new TextDecoder().decode((await body.read()).value)).toBe(":\n\n");
  if (how === "cancels the body") await body.cancel();
  else request.abort();
  expect(read).toHaveBeenCalledOnce();
  expect(await read.mock.results[0].value).toEqual([]);
});

test("a fault on the way is not an end, and says nothing of itself", async () => {
  const log = vi.spyOn(console, "error").mockImplementation(() => {});
  const broken = { read: () => Promise.reject(new Error("a secret")), cancel: async () => {} };
  const text = await serverSentEvents(broken, {}).text();
  log.mockRestore();
  expect(framesOf(text)).toEqual([expect.stringMatching(/^event: error\ndata: {"error":{"code":"internal"/)]);
  expect(text).not.toContain("a secret");
});
