import { env } from "cloudflare:workers";
import { getAgentByName } from "agents";
import { AgentWorkflow, WorkflowRejectedError } from "agents/workflows";
import { bindWorkflow } from "perdure/worker";
import { afterEach, describe, expect, test } from "vitest";
import { DAY, elapse, ending, evict, fail, gate, outputOf, reach, TWICE, told } from "../classes/flows.ts";
import { describeRun, resetTime, unique, until } from "../support/runs.ts";

afterEach(resetTime);

/** Binds an AgentWorkflow whose `run` is the given function, and makes an agent to start it. */
function setUp(run: (step: any, payload: any) => Promise<unknown>, limits = {}) {
  class Flow extends AgentWorkflow {
    run(event, step) {
      return run.call(this, step, event.payload);
    }
  }
  const binding = bindWorkflow(`FLOW_${unique()}`, Flow, limits);
  const stub = (): Promise<any> => getAgentByName(env.Desk, binding.name);
  const call = async (method: string, ...args: unknown[]) => (await stub())[method](...args);
  const start = async (params = {}) => binding.get(await call("runWorkflow", binding.name, params));
  return { name: binding.name, stub, call, start, heard: async () => [...(await call("heard"))] };
}

test("a workflow calls its agent, and every callback finds the run tracked", async () => {
  const { start, call, heard } = setUp(async function (step, { n }) {
    const doubled = await step.do("ask", async () => {
      await this.reportProgress({ percent: 0.5 });
      return this.agent.double(n);
    });
    await step.sendEvent("halfway");
    await step.reportComplete(doubled);
  });
  const instance = await start({ n: 21 });
  await outputOf(instance);
  expect(await heard()).toEqual([
    ["progress", { percent: 0.5 }],
    ["event", "halfway"],
    ["complete", 42],
  ]);
  expect((await call("getWorkflow", instance.id)).status).toBe("complete");
});

test("runs that end at once do not call back before they are tracked, and can be queried", async () => {
  const { start, call, heard } = setUp(async (step, { n }) =>
    n % 4 ? step.reportComplete(n) : fail(new Error("no"))(),
  );
  const numbers = Array.from({ length: 8 }, (_, n) => n);
  const instances = await Promise.all(numbers.map((n) => start({ n })));
  await Promise.all(instances.map(ending));
  const kinds = (await heard()).map(([kind]) => kind).sort();
  expect(kinds).toEqual([...Array(6).fill("complete"), "error", "error"]);
  expect((await call("getWorkflows", { status: "complete" })).total).toBe(6);
  expect((await call("getWorkflows", { status: "errored" })).total).toBe(2);
});

test("broadcasts and changes of state reach a WebSocket client", async () => {
  const { start, stub } = setUp(async function (step) {
    await step.updateAgentState({ phase: "mixing" });
    await step.mergeAgentState({ oven: 180 });
    await step.resetAgentState();
    await step.do("announce", async () => this.broadcastToClients({ news: "served" }));
  });
  const { webSocket } = await (await stub()).fetch("https://app.test", { headers: { Upgrade: "websocket" } });
  const messages = [];
  webSocket.addEventListener("message", ({ data }) => void messages.push(JSON.parse(data)));
  webSocket.accept();
  await until(() => messages.some(({ state }) => state));
  await start();
  await until(() => messages.some(({ news }) => news === "served"));
  webSocket.close(1000);
  expect(messages.flatMap(({ state }) => state ?? []).slice(-3)).toEqual([
    { phase: "mixing" },
    { phase: "mixing", oven: 180 },
    { phase: "idle" },
  ]);
});

describe("waitForApproval, across an eviction", () => {
  async function waiting() {
    const agent = setUp(async function (step) {
      await step.sendEvent("asked");
      return this.waitForApproval(step, { timeout: "7 days" }).catch((error) =>
        error instanceof WorkflowRejectedError ? `rejected: ${error.reason}` : fail(error)(),
      );
    });
    const instance = await agent.start();
    await reach(instance, "waiting");
    await evict(instance);
    return { ...agent, instance };
  }

  test("returns the approver's metadata, and parking is not reported as a failure", async () => {
    const { instance, call, heard } = await waiting();
    await call("approveWorkflow", instance.id, { metadata: { desk: "finance" } });
    expect(await outputOf(instance)).toEqual({ desk: "finance" });
    expect(await heard()).toEqual([["event", "asked"]]);
  });

  test("throws on a rejection", async () => {
    const { instance, call, heard } = await waiting();
    await call("rejectWorkflow", instance.id, { reason: "over budget" });
    expect(await outputOf(instance)).toBe("rejected: over budget");
    expect((await heard()).slice(1)).toEqual([["error", "over budget"]]);
  });

  test("fails the run on a timeout, and the agent hears of it once", async () => {
    const { instance, heard } = await waiting();
    await elapse(instance, 7 * DAY);
    expect(told((await ending(instance)).error)).toContain("WorkflowTimeoutError");
    expect((await heard()).slice(1)).toEqual([["error", `Execution timed out after ${7 * DAY}ms`]]);
  });
});

test("an agent pauses, resumes, terminates and restarts its run, and hears of no failure", async () => {
  let laps = 0;
  const { name, start, call, heard } = setUp(async (step) => {
    const lap = await step.do("lap", async () => ++laps);
    await step.reportComplete([lap, (await step.waitForEvent("gate", { type: "go" })).payload]);
  });
  const instance = await start();
  const control = async (method) => {
    await call(method, instance.id);
    return (await call("getWorkflow", instance.id)).status;
  };
  await reach(instance, "waiting");
  expect(await control("pauseWorkflow")).toBe("paused");
  expect(await control("resumeWorkflow")).toBeOneOf(["running", "waiting"]);
  await reach(instance, "waiting");
  expect(await control("terminateWorkflow")).toBe("terminated");
  await control("restartWorkflow");
  await call("sendWorkflowEvent", name, instance.id, { type: "go", payload: "again" });
  await outputOf(instance);
  expect(await heard()).toEqual([["complete", [2, "again"]]]);
});

describe("when the agent's object resets", () => {
  test("during a step, the retry reaches it again", async () => {
    const { start, heard } = setUp(async function (step) {
      await step.sendEvent("before");
      const ask = async ({ attempt }) => (attempt === 1 ? this.agent.reset() : this.agent.double(attempt));
      await step.reportComplete(await step.do("ask", TWICE, ask));
    });
    await outputOf(await start());
    expect(await heard()).toEqual([
      ["event", "before"],
      ["complete", 4],
    ]);
  });

  test("during a step's last attempt, it still hears of the failure", async () => {
    const { start, heard } = setUp(async function (step) {
      await step.do("ask", TWICE, async () => this.agent.reset());
    });
    expect((await ending(await start())).status).toBe("errored");
    expect(await heard()).toEqual([["error", "a planned reset"]]);
  });

  test("between steps, a call outside a step is made again on a fresh stub, however often that happens", async () => {
    const rounds = [1, 2, 3, 4, 5];
    const gates = rounds.map(gate);
    const { start, call, heard } = setUp(async function (step) {
      for (const round of rounds) {
        await step.do("work", gates[round - 1].pass);
        await this.reportProgress(round);
      }
    });
    const instance = await start();
    for (const held of gates) {
      await held.entered();
      await call("reset").catch(() => {});
      held.open();
    }
    await outputOf(instance);
    expect(new Set((await heard()).map(String))).toEqual(new Set(rounds.map((round) => `progress,${round}`)));
  });
});

test("an agent can ask for the status of a run that is rolling back", async () => {
  const undo = gate();
  const { name, start, call } = setUp(async (step) => {
    await step.do("hold", async () => 1, { rollback: () => undo.pass() });
    throw new Error("no seats");
  });
  const instance = await start();
  await undo.entered();
  expect((await call("getWorkflowStatus", name, instance.id)).status).toBe("running");
  undo.open();
  expect((await ending(instance)).status).toBe("errored");
});

describe("under a limit", () => {
  async function reportOnGo(step, { n }) {
    await step.waitForEvent("go", { type: "go" });
    await step.reportComplete(n);
  }
  const key = ({ team }) => team;
  const go = (instance) => instance.sendEvent({ type: "go", payload: 1 });

  test("runs with one key wait their turn, and each is heard of", async () => {
    const { start, heard } = setUp(reportOnGo, { concurrency: { limit: 1, key } });
    const first = await start({ team: "a", n: 1 });
    await reach(first, "waiting");
    const [second, other] = [await start({ team: "a", n: 2 }), await start({ team: "b", n: 3 })];
    await reach(other, "waiting");
    await go(second);
    await until(async () => (await describeRun(second.runId)).queued);
    expect((await second.status()).status).toBe("queued");
    await go(first);
    await outputOf(second);
    expect(await heard()).toEqual([1, 2].map((n) => ["complete", n]));
  });

  test("a singleton replaces the earlier run", async () => {
    const { start, heard } = setUp(reportOnGo, { singleton: { mode: "cancel", key } });
    const [first, second] = [await start({ team: "a", n: 1 }), await start({ team: "a", n: 2 })];
    await go(second);
    await outputOf(second);
    expect((await first.status()).status).toBe("terminated");
    expect(await heard()).toEqual([["complete", 2]]);
  });
});
