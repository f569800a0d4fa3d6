// What a run can do to meet one of the platform's limits.
import { start } from "../../src/client/start.ts";
import { FatalError, getWorkflowMetadata, sleep } from "../../src/index.ts";
import { defineWorkflow } from "../../src/scope/definitions.ts";
import { currentScope } from "../../src/scope/scope.ts";
import { current } from "./loop.ts";
import { type Instance, instanceInScope } from "./object.ts";
import { referee } from "./referee.ts";
import type { Plan } from "./scenarios.ts";

const PARK_MS = 10 * 60_000;

interface Style {
  step(name: keyof typeof STEPS, ...args: unknown[]): Promise<any>;
  sleep(ms: number): Promise<void>;
}

const here = () => instanceInScope() as Instance;

current.fetch = () => here().subrequest();

const STEPS = {
  nothing: () => {},
  crunch: () => here().burn(900),
  async fetches() {
    for (const method of ["GET", "POST"])
      await fetch("https://outside.invalid/", { method }).catch((error) => referee.current.refused(error));
  },
  /** Calls on a binding, which the engine cannot count. */
  bindings: async () => void (await Promise.all([here().subrequest(), here().subrequest()])),
  sink: () => new WritableStream(),
  source() {
    const [instance, chunks] = [here(), [1, 2, 3]];
    const pull = (controller) =>
      instance.io(1500).then(() => (chunks.length > 0 ? controller.enqueue(chunks.shift()) : controller.close()));
    return new ReadableStream({ pull });
  },
  async drain(stream) {
    const chunks = await Array.fromAsync(stream).catch((error) => error);
    if (/source of this stream was lost/.test(chunks.message)) return;
    if (/has been reset|reply was lost|run ended/.test(chunks.message)) throw chunks;
    if (String(chunks) !== "1,2,3") throw new FatalError(`A stream was cut short in silence: ${chunks}`);
  },
};

export const doHazardStep = async (name: keyof typeof STEPS, ...args: any[]) => (STEPS[name] as any)(...args);

const listener = defineWorkflow("workflow//simulation//listener", async (_name: string, signal: AbortSignal) => {
  const aborted = new Promise((resolve) => (signal.aborted ? resolve(0) : signal.addEventListener("abort", resolve)));
  await Promise.race([aborted, sleep(30 * 60_000)]);
  return signal.aborted ? signal.reason : "never told";
});

export async function faceHazard({ hazard, style }: Plan, { step, sleep }: Style) {
  const fanOut = (count, name) => Promise.all(Array.from({ length: count }, () => step(name)));
  if (hazard === "crunch") await fanOut(40, hazard);
  if (hazard === "fetches" || hazard === "bindings") await fanOut(10, hazard);
  if (hazard === "poison" || hazard === "mismatch") {
    await step("nothing");
    if (!referee.current.badCodeRuns(hazard)) return;
    if (hazard === "poison") here().crash();
    else (currentScope() as any).execution.reject(`As planned, for reason ${current.loop.now}.`);
    await new Promise(() => {});
  }
  if (hazard === "park") {
    if (style === "directives") await step("sink");
    await sleep(PARK_MS);
  }
  if (style === "classes") return;
  if (hazard === "flow") await step("drain", await step("source"));
  if (hazard === "abort") {
    const controller = new AbortController();
    await start(listener, [`listener of ${getWorkflowMetadata().workflowRunId}`, controller.signal]);
    await sleep(12_000);
    controller.abort("stop");
  }
}
