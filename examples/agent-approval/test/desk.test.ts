import { env, exports } from "cloudflare:workers";
import { advanceTime, evictRun, resetWorkflows } from "perdure/testing";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";

afterEach(resetWorkflows);

const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 10 });

/** A WebSocket client of a desk of its own. */
async function connect() {
  const url = `https://desk.test/agents/expense-desk/${crypto.randomUUID()}`;
  const { webSocket } = await exports.default.fetch(url, { headers: { Upgrade: "websocket" } });
  const messages = [];
  webSocket.addEventListener("message", ({ data }) => void messages.push(JSON.parse(data)));
  webSocket.accept();
  onTestFinished(() => webSocket.close(1000));
  const updates = () => messages.flatMap(({ state }) => Object.entries(state?.expenses ?? {}));
  return {
    messages,
    send: (command) => webSocket.send(JSON.stringify(command)),
    stages: () => updates().map(([, { stage }]) => stage),
    reach: (wanted) =>
      eventually(() => {
        const [id, expense] = updates().at(-1);
        expect(expense.stage).toBe(wanted);
        return { id, ...expense };
      }),
  };
}

async function submit(amount) {
  const client = await connect();
  client.send({ type: "submit", expense: { purpose: "Train", amount } });
  return client;
}

test("a small expense is paid at once", async () => {
  const client = await submit(20);
  await client.reach("paid");
  expect(client.stages()).toEqual(["checking", "paying", "paid"]);
});

test("a large expense waits for approval, through days and an eviction", async () => {
  const client = await submit(140);
  const { id } = await client.reach("awaiting approval");
  await advanceTime("6 days");
  await evictRun(await env.EXPENSE_REVIEW.get(id));
  client.send({ type: "approve", id });
  expect((await client.reach("paid")).note).toBe(`receipt for ${id}`);
  expect(client.stages()).toEqual(["checking", "awaiting approval", "paying", "paid"]);
});

test("a rejected expense is not paid", async () => {
  const client = await submit(140);
  const { id } = await client.reach("awaiting approval");
  client.send({ type: "reject", id });
  expect((await client.reach("refused")).note).toBe("Rejected by the approver");
  expect(client.stages()).not.toContain("paying");
});

test("an expense that nobody decides on is refused after a week", async () => {
  const client = await submit(140);
  await client.reach("awaiting approval");
  await advanceTime("7 days 1 minute");
  expect((await client.reach("refused")).note).toContain("timed out");
});

test("a bad command is answered with an error, and starts nothing", async () => {
  const client = await submit(-5);
  client.send({ type: "approve", id: "unknown" });
  await eventually(() => expect(client.messages.filter(({ type }) => type === "error")).toHaveLength(2));
  expect(client.stages()).toEqual([]);
});
