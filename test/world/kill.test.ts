import fs from "node:fs";
import path from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { DevServer } from "../support/dev-server.ts";
import { StockApp, usingWorker, WORKER_ENTRY } from "./stock-app.ts";

const RUNS = 20;
const PARTS = ["first", "part1", "part2", "part3", "part4"];
const STEPS = [0, 1, 2].flatMap((round) => PARTS.map((part) => `${round} ${part}`));
const PATIENTLY = { timeout: 150_000, interval: 50 };

test("20 runs finish unaided when the app, the Worker and then both are killed", { timeout: 400_000 }, async () => {
  await using worker = await DevServer.launch({ entry: WORKER_ENTRY, vars: { WORKFLOW_WORLD_LEASE: "3s" } });
  await using app = await StockApp.launch(usingWorker(worker));
  const ledger = path.join(worker.folder, "ledger");
  fs.writeFileSync(ledger, "");
  const lines = () => fs.readFileSync(ledger, "utf8").split("\n").filter(Boolean);
  const get = async (route: string): Promise<any> => (await worker.fetch(`/_workflow/api${route}`)).json();
  const names = Array.from({ length: RUNS }, (_, run) => `run${run}`);
  const runIds: string[] = await Promise.all(names.map((name) => app.call("start", "order", [ledger, name])));

  // From here on, neither side is sent anything that could wake a run. The index alone says when they have finished.
  for (const [share, victims] of [
    [0.15, [app]],
    [0.4, [worker]],
    [0.7, [app, worker]],
  ] as const) {
    await vi.waitUntil(() => new Set(lines()).size >= share * RUNS * STEPS.length, PATIENTLY);
    await Promise.all(victims.map((victim) => victim.kill()));
    expect(new Set(lines()).size).toBeLessThan(RUNS * STEPS.length);
    await pause(1000);
    for (const victim of victims) await victim.start();
  }
  const finished = async () => (await get("/runs?status=completed,failed&limit=100")).data.length;
  await vi.waitUntil(async () => (await finished()) === RUNS, { ...PATIENTLY, interval: 500 });

  const began = Map.groupBy(lines(), String);
  for (const [at, runId] of runIds.entries()) {
    expect(await app.call("result", runId)).toEqual(STEPS.map((step) => `${names[at]} ${step}`));
    // A body runs again only as an attempt that is on record, apart from one that the runtime began before claiming it.
    const { data: steps } = await get(`/runs/${runId}/steps`);
    const unrecorded = steps.flatMap(({ input, attempt }: any) => {
      const extra = (began.get(input.args[1])?.length ?? 0) - attempt;
      return extra > 0 ? `${input.args[1]} +${extra}` : [];
    });
    expect(unrecorded.filter((step: string) => !/ 0 (first|part\d) \+1$/.test(step))).toEqual([]);
    const { data: events } = await get(`/runs/${runId}/events?limit=1000&resolveData=none`);
    expect(events.filter(({ eventType }: any) => eventType === "step_completed")).toHaveLength(STEPS.length + 1);
  }
});

test("a long step outlives its Worker, and runs once", async () => {
  await using worker = await DevServer.launch({ entry: WORKER_ENTRY, vars: { WORKFLOW_WORLD_LEASE: "3s" } });
  await using app = await StockApp.launch(usingWorker(worker));
  const ledger = path.join(worker.folder, "ledger");
  const runId = await app.call("start", "slow", [ledger, 15_000]);
  await vi.waitUntil(() => fs.existsSync(ledger), PATIENTLY);
  await worker.kill();
  await worker.start();
  expect(await app.call("result", runId)).toBe("slow");
  expect(fs.readFileSync(ledger, "utf8")).toBe("slow\n");
});
