// `workflow` 5.1.0 on a Worker.
import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import path from "node:path";
import { promisify } from "node:util";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { toUtf8 } from "../../src/codec/bytes.ts";
import { SIGNATURE_HEADER, Signer, toWire } from "../../src/world/wire.ts";
import { API_TOKEN, DevServer, freePort } from "../support/dev-server.ts";
import { ROOT, SDK } from "./install.ts";
import { StockApp, usingWorker, WORKER_ENTRY } from "./stock-app.ts";

let worker: DevServer;
let app: StockApp;
/** As the SDK's packages in ./sdk have them. */
let sdk: any;

beforeAll(async () => {
  worker = await DevServer.launch({ entry: WORKER_ENTRY });
  app = await StockApp.launch({ ...usingWorker(worker), WORKFLOW_EXPERIMENTAL_DYNAMIC_WORKFLOWS: "1" });
  const modules = ["perdure/world.js", "@workflow/world/dist/index.js"];
  sdk = Object.assign({}, ...(await Promise.all(modules.map((name) => import(path.join(SDK, "node_modules", name))))));
  return () => Promise.all([app.kill(), worker.close()]);
});

const worldWith = (options = {}) => sdk.createWorld({ url: worker.origin, token: API_TOKEN, ...options });
const until = (probe: () => Promise<any>) =>
  vi.waitUntil(() => probe().catch(() => false), { timeout: 60_000, interval: 100 });

async function api(route: string, body?: unknown): Promise<any> {
  const init = body === undefined ? {} : { method: "POST", body: JSON.stringify(body) };
  return (await worker.fetch(`/_workflow/api${route}`, init)).json();
}

async function perdure(...args: string[]): Promise<string> {
  const env = { ...process.env, ...usingWorker(worker), NO_COLOR: "1" };
  return (await promisify(execFile)(process.execPath, [path.join(ROOT, "src/cli/main.ts"), ...args], { env })).stdout;
}

describe.concurrent("on the runtime", () => {
  test("a sequence and a fan-out finish, and their records fit the SDK's schemas", async () => {
    const runIds = [await app.call("start", "sequence", [30]), await app.call("start", "fanOut", [60])];
    expect(await Promise.all(runIds.map((runId) => app.call("result", runId)))).toEqual([30, 60]);
    const world = worldWith();
    for (const runId of runIds) {
      sdk.WorkflowRunSchema.parse(await world.runs.get(runId));
      for (const step of (await world.steps.list({ runId })).data) sdk.StepSchema.parse(step);
      const { data } = await world.events.list({ runId });
      expect(data.map((event: any) => sdk.requireEventSlot(sdk.EventSchema.parse(event).eventId))).toEqual(
        data.map((_: unknown, at: number) => at + 1),
      );
    }
    expect(worker.log).toContain("101 Switching Protocols");
    const many = await world.runs.getMany([runIds[1], `wrun_${"0".repeat(26)}`], { resolveData: "none" });
    expect(many.map((run: any) => run?.status)).toEqual(["completed", undefined]);
  });

  test("a list by status has every run that the whole list has shown with that status", async () => {
    const { runs } = worldWith();
    const runId = await app.call("start", "napping", []);
    const find = async (status?: string) =>
      (await runs.list({ status, pagination: { limit: 100 } })).data.find((run: any) => run.runId === runId);
    await until(async () => (await find()).status === "running");
    await api(`/runs/${runId}/cancel`, {});
    await until(async () => sdk.WorkflowRunSchema.parse(await find()).status === "cancelled");
    expect([(await find("cancelled"))?.status, await find("running")]).toEqual(["cancelled", undefined]);
  });

  test("a forced hook takes its token, and the run that lost it is told", async () => {
    const token = randomUUID();
    const { hooks } = worldWith();
    const victim = await app.call("start", "waiting", [token]);
    sdk.HookSchema.parse(await until(() => hooks.getByToken(token)));
    const claimer = await app.call("start", "waiting", [token, { experimental_force: true }]);
    await expect(app.call("result", victim)).rejects.toThrow(/force-claimed/);
    expect(await app.call("resume", token, "yours")).toBe(claimer);
    expect(await app.call("result", claimer)).toBe("yours");
  });

  test("an operator can wake a run and send it a payload", async () => {
    const token = randomUUID();
    const [asleep, waiting] = [await app.call("start", "napping", []), await app.call("start", "waiting", [token])];
    await until(async () => (await api(`/runs/${asleep}/wake`, {})).stoppedCount);
    await until(async () => (await api(`/runs/${waiting}/hooks`)).data[0].metadata.desk === 4);
    await api(`/hooks/${token}`, { approved: [true, null, "é"] });
    expect([await app.call("result", asleep), await app.call("result", waiting)]).toEqual([
      "awake",
      { approved: [true, null, "é"] },
    ]);
  });

  test("the API and the CLI show the SDK's values", async () => {
    const runId = await app.call("start", "showing", [{ id: 7 }]);
    await expect(app.call("result", runId)).rejects.toThrow("No such card.");
    expect((await api(`/runs/${runId}/steps`)).data[0].output).toMatchObject({
      when: { $perdure: "Date", value: "1970-01-01T00:00:00.000Z" },
      tags: { values: ["a"] },
      big: { value: "10" },
      bytes: { base64: "AQI=" },
      headers: { entries: [["authorization", "[REDACTED]"]] },
      text: "compressed ".repeat(5000),
    });
    await until(async () =>
      (await api("/runs?error=FatalError")).data.some((run: any) => run.failure.stepName.endsWith("//refuse")),
    );
    expect(await perdure("inspect", runId)).toMatch(/showing.*No such card/s);
    await expect(perdure("restart", runId)).rejects.toThrow(/executes in its app/);
  });

  test("a stream is read live and from an index, in the app and through the API", async () => {
    const runId = await app.call("start", "telling", [["a", "b", "c"], 200]);
    expect(await app.call("read", runId)).toEqual([{ word: "a" }, { word: "b" }, { word: "c" }]);
    expect(await app.call("read", runId, -1)).toEqual([{ word: "c" }]);
    expect(await (await worker.fetch(`/_workflow/api/runs/${runId}/streams/default`)).text()).toContain('{"word":"b"}');
  });

  test("a signal and a stream reach a child run, and a reader that gives up harms nothing", async () => {
    const runId = await app.call("start", "delegating", []);
    expect(await app.call("result", runId)).toBe("abc stop");
    const { streams } = worldWith();
    const name = `strm_${runId.slice("wrun_".length)}`;
    await streams.write(runId, name, "a");
    const reader = (await streams.get(`wrun_${"0".repeat(26)}`, name)).getReader();
    expect((await reader.read()).value).toEqual(toUtf8("a"));
    const waiting = reader.read();
    await reader.cancel();
    expect((await waiting).done).toBe(true);
  });

  test("a large value passes, and one over the limit fails its run with the reason", async () => {
    expect(await app.call("result", await app.call("start", "carrying", [6_000_000]))).toBe(8_000_000);
    await expect(app.call("result", await app.call("start", "carrying", [18_000_000]))).rejects.toThrow(
      /noise is .* limit for one value/,
    );
  });

  test("a dynamic workflow's code is kept for its replays", async () => {
    const source = 'async function workflow(n) { "use workflow"; await sleep("1s"); return await steps.add(n, 1); }';
    expect(await app.call("run", source, [1])).toBe(2);
  });

  test("a health check comes back, and a run with no retention gives up its data", async () => {
    expect(await app.call("health")).toBe(true);
    const runId = await app.call("start", "sequence", [1], { experimental_retention: 0 });
    await expect(app.call("result", runId)).rejects.toMatchObject({ name: "RunExpiredError" });
  });
});

// By itself, since it would slow the others.
test("steps that are begun together may have inputs that no one request could hold", async () => {
  const runId = await app.call("start", "spreading", [32, 1_000_000]);
  expect(await app.call("result", runId)).toEqual(Array(32).fill(1_333_336));
});

describe("the app", () => {
  const delivery = {
    runId: "wrun_1",
    id: "msg_1",
    sending: 1,
    queueName: "__wkf_workflow_w",
    attempt: 1,
    leaseMs: 30_000,
  };

  test("takes only its Worker's deliveries, each once, and joins one that it is still at work on", async () => {
    const { promise: held, resolve: release } = Promise.withResolvers<void>();
    const handler = vi.fn(() => held);
    const route = worldWith().createQueueHandler("__wkf_workflow_", handler);
    const bodyOf = (changes = {}) =>
      JSON.stringify({ ...delivery, body: Buffer.from(toWire({})).toString("base64"), ...changes });
    const sign = (body: string, token = API_TOKEN, at = Date.now()) => new Signer(token).sign(toUtf8(body), at);
    const post = (body: string, signature?: string) =>
      route(
        new Request("http://app.test", {
          method: "POST",
          body,
          headers: signature ? { [SIGNATURE_HEADER]: signature } : {},
        }),
      );
    const [body, again, foreign] = [
      bodyOf(),
      bodyOf({ sending: 2 }),
      bodyOf({ id: "msg_2", queueName: "__other_wkf_workflow_w" }),
    ];
    const refused = [
      await post(body),
      await post(body, "1.x"),
      await post(body, await sign(body, "another token")),
      await post(body, await sign(body, API_TOKEN, Date.now() - 6 * 60_000)),
      await post(again, await sign(body)),
      await post(foreign, await sign(foreign)),
    ];
    expect(refused.map(({ status }) => status)).toEqual([401, 401, 401, 401, 401, 400]);
    expect(handler).not.toHaveBeenCalled();
    const taken = [await post(body, await sign(body)), await post(again, await sign(again))];
    expect((await post(body, await sign(body))).status).toBe(409);
    release();
    for (const response of taken) expect(await response.json()).toEqual({ result: "done" });
    expect(handler).toHaveBeenCalledOnce();
  });

  test("names the setting that is wrong", async () => {
    const create = (options: object) =>
      worldWith({ appUrl: app.origin, ...options }).events.create(null, {
        eventType: "run_created",
        eventData: { workflowName: "w", deploymentId: "d", input: [1] },
      });
    await expect(create({ token: "other" })).rejects.toThrow(/WORKFLOW_API_TOKEN is not the Worker's/);
    await expect(create({ url: `${worker.origin}/elsewhere` })).rejects.toThrow(/answered 404. Check WORKFLOW_URL/);
    await expect(create({ url: `127.0.0.1:${await freePort()}` })).rejects.toThrow(
      /could not be reached.*ECONNREFUSED/,
    );
    await expect(create({ appUrl: "ftp://app" })).rejects.toThrow(/WORKFLOW_APP_URL must be/);
    expect((await create({ url: `${worker.origin}/_workflow/` })).run.input).toEqual([1]);
  });
});
