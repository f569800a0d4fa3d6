// Both agent libraries as published, with the real provider clients and chat transports, under `wrangler dev`.
import path from "node:path";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { DevServer } from "../support/dev-server.ts";
import { openPage } from "./page.ts";
import { never, type Reply, startProvider } from "./provider.ts";
import { isStored } from "./storage.ts";

const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 20 });

describe.each([
  { name: "WorkflowAgent", app: "sdk7", alwaysReplay: false },
  { name: "WorkflowAgent, always replayed", app: "sdk7", alwaysReplay: true },
  { name: "DurableAgent", app: "sdk6", alwaysReplay: false },
  { name: "DurableAgent, always replayed", app: "sdk6", alwaysReplay: true },
])("$name", ({ app, alwaysReplay }) => {
  const root = path.join(import.meta.dirname, app);
  let client, provider: Awaited<ReturnType<typeof startProvider>>, server: DevServer;

  beforeAll(async () => {
    client = await import(path.join(root, "client.ts"));
    provider = await startProvider();
    server = await DevServer.launch({
      entry: path.join(root, "src/index.ts"),
      root: import.meta.dirname,
      vars: { ...provider.vars, WORKFLOW_ALWAYS_REPLAY: String(alwaysReplay) },
      config: { alias: { "@ai-sdk/gateway": path.join(root, "gateway.js") } },
    });
  });

  afterAll(async () => {
    await server?.close();
    provider?.close();
  });

  function ask(replies: Reply[], model = "openai") {
    const conversation = provider.script(...replies);
    const page = openPage(client, server.origin);
    const sent = page.chat.sendMessage({ text: conversation.id }, { body: { chat: conversation.id, model } });
    return {
      ...conversation,
      page,
      sent,
      result: async () => (await server.fetch(`/runs/${page.runId}`)).json(),
      stop: () => server.fetch(`/runs/${page.runId}/stop`, { method: "POST" }),
      shows: (expected) => eventually(() => expect(page.shown()).toEqual(expected)),
      /** The answer ends like this, on the page that asked and on one that is reloaded afterwards. */
      async endsWith(expected) {
        await sent;
        const reloaded = openPage(client, server.origin, page.runId);
        await reloaded.chat.resumeStream();
        for (const { chat, shown } of [page, reloaded]) {
          expect({ error: chat.error, status: chat.status }).toEqual({ status: "ready" });
          expect(shown()).toEqual(expected);
        }
      },
    };
  }

  async function decide(page, decision: string) {
    const token = await eventually(() => page.shown().at(-1).approve.token);
    expect((await server.fetch(`/hooks/${token}`, { method: "POST", body: decision })).status).toBe(200);
  }

  const forecast = (city: string) => ({ weather: { city, degrees: 21 } });

  describe.concurrent.each(["openai", "gateway"])("with the %s client", (model) => {
    test("streams text, and gives a tool's result to the next call", async () => {
      const turn = ask([{ tools: { weather: { city: "Oslo" } } }, { text: "It is 21° in Oslo 🌞" }], model);
      await turn.endsWith([forecast("Oslo"), "It is 21° in Oslo 🌞"]);
      expect(await turn.result()).toEqual(["", "It is 21° in Oslo 🌞"]);
      expect(turn.requests[0].headers.authorization).toBe(`Bearer ${model}-test-key`);
      expect(JSON.stringify(turn.requests[1].body)).toContain("degrees");
    });

    test("passes on an error event, and does not retry", async () => {
      const turn = ask([{ text: "Well, ", error: "The model is overloaded." }, { text: "Never asked for." }], model);
      await turn.sent;
      expect(turn.page.chat.status).toBe("error");
      await turn.result();
      expect(turn.requests).toHaveLength(1);
    });

    test("waits as long as a 429 asks", async () => {
      const turn = ask([{ status: 429, headers: { "retry-after": "3" } }, { text: "At last." }], model);
      await turn.endsWith(["At last."]);
      expect(turn.requests[1].at - turn.requests[0].at).toBeGreaterThan(2900);
    });

    test("retries a call whose connection drops, and shows its text once", async () => {
      const [first, second] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
      const oslo = { weather: { city: "Oslo" } };
      const turn = ask(
        [
          { text: "Let me ", tools: { weather: { city: "Nowhere" } }, dropWhen: first.promise },
          { text: "Let me look.", tools: oslo },
          { text: "It is ", dropWhen: second.promise },
          { text: "It is warm." },
        ],
        model,
      );
      await eventually(() => expect(turn.page.shown()[0]).toBe("Let me "));
      first.resolve();
      await turn.shows(["Let me look.", forecast("Oslo"), "It is "]);
      second.resolve();
      await turn.endsWith(["Let me look.", forecast("Oslo"), "It is warm."]);
      expect(turn.notes).toEqual(["weather in Oslo"]);
    });
  });

  describe.concurrent("tools and failures", () => {
    test("a step tool is retried", async () => {
      const turn = ask([{ tools: { weather: { city: "Rome", failures: 2 } } }, { text: "Warm." }]);
      await turn.endsWith([forecast("Rome"), "Warm."]);
      expect(turn.notes).toHaveLength(3);
      expect(turn.requests).toHaveLength(2);
    });

    test("the model hears of a tool that ran out of retries", async () => {
      const turn = ask([{ tools: { weather: { city: "Rome", failures: 9 } } }, { text: "Sorry." }]);
      await turn.endsWith([{ weather: expect.stringContaining("The forecast is down.") }, "Sorry."]);
      expect(JSON.stringify(turn.requests[1].body)).toContain("The forecast is down.");
    });

    test("a tool sleeps", async () => {
      const turn = ask([{ tools: { nap: { ms: 700 } } }, { text: "Morning." }]);
      await turn.endsWith([{ nap: { rested: true } }, "Morning."]);
      expect(turn.requests[1].at - turn.requests[0].at).toBeGreaterThanOrEqual(700);
    });

    test("a tool waits for approval", async () => {
      const turn = ask([{ tools: { approve: { timeout: "1h" } } }, { text: "Booked." }]);
      await decide(turn.page, "yes");
      await turn.endsWith([{ approve: { decision: "yes" } }, "Booked."]);
    });

    test("an approval times out", async () => {
      const turn = ask([{ tools: { approve: { timeout: "300ms" } } }, { text: "Too late." }]);
      await turn.endsWith([{ approve: { decision: "timed out" } }, "Too late."]);
    });

    test("a running tool shows its progress, and an abort reaches it", async () => {
      const turn = ask([{ tools: { dig: {} } }, { text: "Never asked for." }]);
      await turn.shows([{ dig: { progress: "digging" } }]);
      await turn.stop();
      await turn.endsWith([{ dig: { progress: "stopped" } }]);
      expect(turn.notes).toEqual(["saw the abort"]);
      expect(turn.requests).toHaveLength(1);
    });

    test("an abort hangs up on the model", async () => {
      const turn = ask([{ text: "Once upon ", dropWhen: never }]);
      await turn.shows(["Once upon "]);
      await turn.stop();
      await turn.sent;
      await eventually(() => expect(turn.requests.map(({ isOpen }) => isOpen)).toEqual([false]));
    });

    test("a connection that keeps dropping ends in an error, after three retries", async () => {
      const dropping = (): Reply => ({
        text: "I ",
        get dropWhen() {
          return new Promise((resolve) => setTimeout(resolve, 200));
        },
      });
      const turn = ask(Array.from({ length: 9 }, dropping));
      await turn.sent;
      expect(turn.page.chat.error.message).toContain("failed after 3 retries");
      expect(turn.requests).toHaveLength(4);
    });

    test("a refusal reaches the page, with only the retries that the library asks for", async () => {
      const turn = ask(Array(9).fill({ status: 401 }));
      await turn.sent;
      expect(turn.page.chat.error.message).toContain("Refused with 401");
      expect(turn.requests).toHaveLength(app === "sdk7" ? 1 : 4);
    });
  });

  test("a key is stored only where the guide warns of it", () => {
    expect(isStored(server, provider.vars.OPENAI_API_KEY)).toBe(app === "sdk7");
    expect(isStored(server, provider.vars.AI_GATEWAY_API_KEY)).toBe(false);
  });

  // A restart replays everything anyway.
  if (alwaysReplay) return;

  test("after SIGKILL, conversations go on and nothing finished runs again", async () => {
    const oslo = { text: "Let me look.", tools: { weather: { city: "Oslo" } } };
    const before = ["Let me look.", forecast("Oslo")];
    const inFirstCall = ask([{ text: "Good ", dropWhen: never }, { text: "Good day." }]);
    const inLaterCall = ask([oslo, { text: "It is ", dropWhen: never }, { text: "It is warm." }]);
    const inApproval = ask([oslo, { tools: { approve: { timeout: "1h" } } }, { text: "Booked." }]);
    await inFirstCall.shows(["Good "]);
    await inLaterCall.shows([...before, "It is "]);
    await inApproval.shows([...before, { approve: { token: expect.any(String) } }]);

    await server.kill();
    await server.start();
    await decide(inApproval.page, "yes");

    await inFirstCall.endsWith(["Good day."]);
    await inLaterCall.endsWith([...before, "It is warm."]);
    await inApproval.endsWith([...before, { approve: { decision: "yes" } }, "Booked."]);
    for (const { requests, notes } of [inLaterCall, inApproval]) {
      expect(requests).toHaveLength(3);
      expect(notes).toEqual(["weather in Oslo"]);
    }
  });
});
