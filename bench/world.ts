// Times one app on the stock runtime with Perdure's World and with the SDK's local one, in turn.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { parseArgs } from "node:util";
import { DevServer } from "../test/support/dev-server.ts";
import { installApp } from "../test/world/install.ts";
import { StockApp, usingWorker, WORKER_ENTRY } from "../test/world/stock-app.ts";

const WORKLOADS = [
  { title: "200 steps in sequence", workflow: "sequence", steps: 200, runs: 1 },
  { title: "100 runs of one step, at once", workflow: "sequence", steps: 1, runs: 100 },
  { title: "100 runs of three steps, at once", workflow: "sequence", steps: 3, runs: 100 },
  { title: "100 steps in parallel", workflow: "fanOut", steps: 100, runs: 1 },
];
/** For what either World does after its runs have returned, so that it does not fall in the other's time. */
const REST_MS = 1500;

const { values } = parseArgs({ options: { rounds: { type: "string", default: "5" }, only: { type: "string" } } });
const rounds = Number(values.rounds);
if (!Number.isInteger(rounds) || rounds < 1) throw new Error("--rounds must be a whole number from 1 up.");

async function time(app: StockApp, { workflow, steps, runs }: (typeof WORKLOADS)[number]): Promise<number> {
  const { ms, results } = await app.call("time", workflow, [steps], runs);
  if (results.length !== runs || results.some((result: number) => result !== steps))
    throw new Error("A run was wrong.");
  await pause(REST_MS);
  return ms;
}

function summary(times: number[]): string {
  const sorted = times.map(Math.round).sort((a, b) => a - b);
  return `${sorted[sorted.length >> 1]} (${sorted[0]} to ${sorted.at(-1)})`;
}

await installApp();
const data = fs.mkdtempSync(path.join(os.tmpdir(), "perdure-world-bench-"));
try {
  await using worker = await DevServer.launch({ entry: WORKER_ENTRY });
  await using perdure = await StockApp.launch(usingWorker(worker));
  await using local = await StockApp.launch({ WORKFLOW_TARGET_WORLD: "local", WORKFLOW_LOCAL_DATA_DIR: data });
  console.log(`Milliseconds: the median of ${rounds} rounds after one to warm up, and their range.`);
  console.log(`| Workload | Perdure | Local World |\n| --- | --- | --- |`);
  for (const workload of WORKLOADS.filter(({ title }) => title.includes(values.only ?? ""))) {
    const times = new Map<StockApp, number[]>([
      [perdure, []],
      [local, []],
    ]);
    for (let round = 0; round <= rounds; round++) {
      for (const app of round % 2 ? [perdure, local] : [local, perdure]) {
        const ms = await time(app, workload);
        if (round > 0) times.get(app)?.push(ms);
      }
    }
    console.log(`| ${workload.title} | ${[...times.values()].map(summary).join(" | ")} |`);
  }
} finally {
  fs.rmSync(data, { recursive: true, force: true, maxRetries: 3 });
}
