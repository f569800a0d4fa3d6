// Perdure against itself: what is meant to stay flat as a run, a stream or the index grows.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import type { Outcome, Plan } from "../app/plan.ts";
import { type Contender, type Figures, type Lab, median, planOf, STYLES, verify } from "../lab.ts";
import { atMost, type Row, relativeTo, type Workload } from "../report.ts";

const HEAP_MEGABYTES = 64;
const STEPS_IN_FLIGHT = 1000;
/** How far apart two timings may be and still count as about the same. */
const ABOUT = 1.5;
const COLD_WAKES = 15;

/** Runs a plan in a new process, and weighs the heap while `heldSteps` of its steps wait at the gate. */
async function weigh(lab: Lab, style: Contender, plan: Plan, heldSteps: number): Promise<Outcome & { heap: number }> {
  await lab.startAfresh();
  // Cold code would make a run's first steps look slow, and so flatter its last.
  await lab.run(style, { steps: 1000 });
  const id = await lab.call(style, "start", style, plan);
  await lab.profiled(style, () => lab.call(style, "held", heldSteps));
  const heap = await lab.heapMegabytes();
  await lab.call(style, "release");
  return { ...verify(plan, await lab.call(style, "result", style, id, plan)), heap };
}

export const longRun: Workload = async (lab) => {
  const [first, last, heap]: Figures[] = [{}, {}, {}];
  for (const style of lab.chosen(STYLES)) {
    const { marks, heap: megabytes } = await weigh(lab, style, planOf({ steps: 50_001, holdFrom: 50_000 }), 1);
    [first[style], last[style], heap[style]] = [marks[1] - marks[0], marks[50] - marks[49], megabytes];
  }
  return [
    { label: "First 1,000 of 50,000 steps, ms", figures: first },
    { label: "Last 1,000 of 50,000 steps, ms", figures: last, targets: [relativeTo(first, "the first", 1.2)] },
    { label: "Heap after 50,000 steps, MB", figures: heap, targets: [atMost(HEAP_MEGABYTES)] },
  ];
};

export const wideRun: Workload = async (lab) => {
  const figures: Figures = {};
  for (const style of lab.chosen(STYLES)) {
    const plan = planOf({ steps: 10_000, parallel: true, holdFrom: 0 });
    figures[style] = (await weigh(lab, style, plan, STEPS_IN_FLIGHT)).heap;
  }
  return [{ label: "Heap with 10,000 parallel steps open, MB", figures, targets: [atMost(HEAP_MEGABYTES)] }];
};

/** Starts a run and waits until it listens. Its `wake` resets the object, and times a message to the next step. */
async function park(lab: Lab, style: Contender, plan: Plan, start: () => Promise<string>) {
  const began = performance.now();
  const id = await start();
  const object = await lab.call(style, "latestObject");
  await lab.call(style, "listening", plan.name);
  const ranMs = performance.now() - began;
  async function wake(): Promise<number> {
    await lab.call(style, "reset", object);
    return lab.call(style, "converse", style, id, plan.name, 1);
  }
  return { object, ranMs, wake };
}

export const waking: Workload = async (lab) => {
  const ran: Figures = {};
  const wakers = new Map<Contender, () => Promise<number>>();
  await lab.startAfresh();
  for (const style of lab.chosen(STYLES)) {
    const plan = planOf({ steps: 10_000, messages: lab.options.rounds });
    const { ranMs, wake } = await park(lab, style, plan, () => lab.call(style, "start", style, plan));
    ran[style] = ranMs;
    wakers.set(style, wake);
  }
  const figures = await lab.medians(STYLES, async (style) => (await wakers.get(style)?.()) ?? Number.NaN);
  return [
    { label: "Running 10,000 steps, ms", figures: ran },
    { label: "Waking that run, ms", figures, targets: [relativeTo(ran, "running it", 0.2)] },
  ];
};

/** Two rows: a figure at a small size, and the same at a large one. */
function pair(label: (size: string) => string, sizes: number[], [small, large]: number[], most: number): Row[] {
  const [few, many] = sizes.map((size) => size.toLocaleString("en-US"));
  const base = { directives: small };
  return [
    { label: label(few), figures: base },
    { label: label(many), figures: { directives: large }, targets: [relativeTo(base, `at ${few}`, most)] },
  ];
}

/** The median of each sampler, taken in turn. */
async function alternate(rounds: number, samplers: (() => Promise<number>)[]): Promise<number[]> {
  const samples = samplers.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [at, sampler] of samplers.entries()) samples[at].push(await sampler());
  }
  return samples.map(median);
}

export const streamTail: Workload = async (lab) => {
  const sizes = [100, 40_000];
  const readers = [];
  for (const size of sizes) {
    const runId = await lab.call("directives", "writeStream", size);
    readers.push(() => lab.profiled("directives", () => lab.call<number>("directives", "readTail", runId, size)));
  }
  return pair((size) => `Last 10 of ${size} chunks, ms`, sizes, await alternate(lab.options.rounds, readers), ABOUT);
};

export const endless: Workload = async (lab) => {
  // On disk, the commits that lead up to the measurement would take minutes.
  using storage = fs.mkdtempDisposableSync(path.join(fs.existsSync("/dev/shm") ? "/dev/shm" : os.tmpdir(), "perdure-"));
  await lab.startAfresh(storage.path);
  const sizes = [1000, 100_000];
  const runs = [];
  const bytes: number[] = [];
  for (const size of sizes) {
    const plan = planOf({ steps: 0, messages: COLD_WAKES });
    const start = () => lab.call<string>("directives", "startEndless", plan, size);
    const run = await lab.profiled("directives", () => park(lab, "directives", plan, start));
    runs.push(run.wake);
    bytes.push(await lab.call("directives", "storedBytes", run.object));
  }
  const wakes = await alternate(COLD_WAKES, runs);
  await lab.stopPerdure();
  return [
    ...pair((size) => `Stored after ${size} continueAsNew, bytes`, sizes, bytes, 1),
    ...pair((size) => `Waking after ${size} continueAsNew, ms`, sizes, wakes, ABOUT),
  ];
};

export const indexPage: Workload = async (lab) => {
  await lab.startAfresh();
  const sizes = [100, 100_000];
  const [times, rows]: number[][] = [[], []];
  for (const [at, size] of sizes.entries()) {
    await lab.call("directives", "seedIndex", sizes[at - 1] ?? 0, size);
    const list = () => lab.call<{ ms: number; rowsRead: number }>("directives", "listPage");
    rows.push((await list()).rowsRead);
    times.push(...(await alternate(lab.options.rounds, [async () => (await list()).ms])));
  }
  await lab.stopPerdure();
  return [
    ...pair((size) => `A page from ${size} runs, rows read`, sizes, rows, 1.1),
    ...pair((size) => `A page from ${size} runs, ms`, sizes, times, ABOUT),
  ];
};
