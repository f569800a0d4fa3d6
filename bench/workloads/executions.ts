// What one execution of a workflow that uses large libraries costs: the chat example's.
import path from "node:path";
import { launchChat } from "../../test/ai/chat-app.ts";
import { APPS, install } from "../../test/ai/install.ts";
import { Inspector } from "../inspector.ts";
import { median } from "../lab.ts";
import { atMost, type Workload } from "../report.ts";

const RUNS = 100;
const AT_ONCE = 20;
const TIMES = 50;

export const executions: Workload = async (lab) => {
  await install(APPS.chat);
  await using server = await launchChat({ entry: path.join(import.meta.dirname, "../chat/index.ts") });
  async function call<Result>(operation: string, argument: unknown = null): Promise<Result> {
    const response = await server.fetch(operation, { method: "POST", body: JSON.stringify(argument) });
    if (!response.ok) throw new Error(`${operation} failed:\n${server.log.slice(-2000)}`);
    return (await response.json()) as Result;
  }
  async function heapMegabytes(): Promise<number> {
    using inspector = await Inspector.connect(server.inspector);
    return (await inspector.heapBytes()) / 1e6;
  }

  const runId = await call<string>("park");
  const times: number[] = [];
  for (let round = 0; round <= lab.options.rounds; round++) times.push(await call("execute", { runId, times: TIMES }));
  const before = await heapMegabytes();

  let isMeasured = false;
  const holds: Promise<void>[] = [];
  const hold = async (id: string): Promise<void> => {
    while (!isMeasured) await call("hold", id);
  };
  for (let parked = 0; parked < RUNS; parked += AT_ONCE) {
    await Promise.all(Array.from({ length: AT_ONCE }, async () => holds.push(hold(await call("park")))));
  }
  const after = await heapMegabytes();
  isMeasured = true;
  await Promise.all(holds);
  return [
    { label: "An execution of the chat's workflow, ms", figures: { directives: median(times.slice(1)) } },
    { label: "Heap for each such run in memory, MB", figures: { directives: (after - before) / RUNS } },
    { label: "Heap with 100 of them, MB", figures: { directives: after }, targets: [atMost(64)] },
  ];
};
