// The Worker of examples/chat, as its page calls it.
import path from "node:path";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import type { DevServer } from "../support/dev-server.ts";
import { launchChat } from "./chat-app.ts";
import { APPS, npm } from "./install.ts";
import { startProvider } from "./provider.ts";
import { isStored } from "./storage.ts";

const TRIP = { from: "Berlin", to: "Lisbon", date: "2027-01-03" };
const asking = (text: string, id = "first") => ({ messages: [{ id, role: "user", parts: [{ type: "text", text }] }] });

async function visit({ origin }: DevServer) {
  const session = await fetch(`${origin}/api/session`, { method: "POST" });
  const [cookie] = session.headers.getSetCookie()[0].split(";");
  const call = (route: string, body?: unknown, headers = { cookie }) =>
    fetch(`${origin}/api/${route}`, {
      headers,
      ...(body !== undefined && { method: "POST", body: typeof body === "string" ? body : JSON.stringify(body) }),
    });
  async function ask(text: string) {
    const response = await call("chat", asking(text));
    const answer = { runId: response.headers.get("x-workflow-run-id"), events: "" };
    const ended = (async () => {
      for await (const piece of response.body.pipeThrough(new TextDecoderStream())) answer.events += piece;
      return answer.events;
    })();
    return Object.assign(answer, { ended });
  }
  return { call, ask, model: await session.json() };
}

test("it type-checks", async () => {
  await expect(npm(APPS.chat, "run", "typecheck")).resolves.toBeDefined();
});

test("with the Workers AI binding, that answers", async () => {
  await using server = await launchChat({ entry: path.join(import.meta.dirname, "app/chat-on-workers-ai.ts") });
  const { model, ask } = await visit(server);
  expect(model).toEqual({ name: expect.stringMatching(/^@cf\//), isScripted: false });
  expect(await (await ask("Hello")).ended).toContain(`${model.name} has 3 tools.`);
});

describe("with an OpenAI key", () => {
  let provider: Awaited<ReturnType<typeof startProvider>>, server: DevServer;
  beforeAll(async () => {
    provider = await startProvider();
    server = await launchChat({ vars: provider.vars });
  });
  afterAll(() => Promise.all([server?.close(), provider?.close()]));

  async function awaitingApproval(visitor) {
    const { id } = provider.script({ tools: { bookFlight: { ...TRIP, number: "TE405" } } }, { text: "Done." });
    const answer = await visitor.ask(id);
    await vi.waitFor(() => expect(answer.events).toContain('"asking"'), 60_000);
    return { id, answer, toolCallId: /"toolCallId":"([^"]+)"/.exec(answer.events)[1] };
  }

  test("OpenAI answers, and the key is stored nowhere", async () => {
    const { model, ask } = await visit(server);
    expect(model.isScripted).toBe(false);
    const { id, requests } = provider.script({ tools: { searchFlights: TRIP } }, { text: "Three." });
    expect(await (await ask(id)).ended).toMatch(/TE405.*Three\./s);
    expect(requests[0].headers.authorization).toBe(`Bearer ${provider.vars.OPENAI_API_KEY}`);

    expect(isStored(server, id)).toBe(true);
    expect(isStored(server, provider.vars.OPENAI_API_KEY)).toBe(false);
  });

  test("one visitor cannot read, approve or stop another's answer", async () => {
    const [owner, other] = [await visit(server), await visit(server)];
    const { id, answer, toolCallId } = await awaitingApproval(owner);
    const own = await awaitingApproval(other);
    expect(own.answer.runId, "the same message id is another visitor's message").not.toBe(answer.runId);

    const approval = { toolCallId, approved: true };
    for (const [action, body] of [["stream"], ["approval", approval], ["stop", {}]]) {
      const refused = await other.call(`chat/${answer.runId}/${action}`, body);
      const unknown = await other.call(`chat/nothing/${action}`, body);
      expect([refused.status, await refused.text()]).toEqual([404, await unknown.text()]);
      expect((await other.call(`chat/${answer.runId}/${action}`, body, { cookie: "" })).status).toBe(401);
    }
    expect((await other.call(`chat/${own.answer.runId}/approval`, approval)).status).toBe(409);
    expect((await fetch(`${server.origin}/_workflow/api/runs/${answer.runId}`)).status).toBe(401);
    await other.call(`chat/${own.answer.runId}/stop`, {});
    expect(await own.answer.ended).not.toContain(id);

    expect((await owner.call(`chat/${answer.runId}/approval`, { toolCallId, approved: false })).status).toBe(204);
    expect(await answer.ended).toMatch(/"rejected".*Done\./s);
    expect(answer.events).not.toContain('"booked"');
  });

  test("a second approval, or a late stop, changes nothing", async () => {
    const visitor = await visit(server);
    const { answer, toolCallId } = await awaitingApproval(visitor);
    const approve = () => visitor.call(`chat/${answer.runId}/approval`, { toolCallId, approved: true });
    await Promise.all([approve(), approve()]);
    expect((await answer.ended).match(/"booked"/g)).toHaveLength(1);
    expect((await approve()).status).toBe(409);
    await server.fetch(`/_workflow/api/runs/${answer.runId}?wait=30s`);
    expect((await visitor.call(`chat/${answer.runId}/stop`, {})).status).toBe(204);
    expect((await visitor.call(`chat/${answer.runId}/stream?startIndex=-1`)).status).toBe(400);
  });

  test("a model that refuses ends the answer with an error that says no more than that", async () => {
    const { ask } = await visit(server);
    const events = await (await ask(provider.script({ status: 401 }).id)).ended;
    expect(events).toMatch(/"error".*"finish"/s);
    expect(events).not.toContain("401");
  });

  const [message] = asking("Hello").messages;
  test.each([
    ["text that is not JSON", "{", 400],
    ["no messages", { messages: [] }, 400],
    ["instructions", { messages: [{ ...message, role: "system" }, message] }, 400],
    ["a file", { messages: [{ ...message, parts: [{ type: "file", mediaType: "text/plain", url: "data:,x" }] }] }, 400],
    ["a text part without text", { messages: [{ ...message, parts: [{ type: "text" }] }] }, 400],
    ["a megabyte", asking("x".repeat(1_000_000)), 413],
  ])("it refuses %s", async (_, body, status) => {
    expect((await (await visit(server)).call("chat", body)).status).toBe(status);
  });
});
