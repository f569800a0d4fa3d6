// Every way in which a value enters or leaves a run. Each carrier makes a value, sends it and measures what arrives.
import { WorkflowEntrypoint } from "cloudflare:workers";
import { continueAsNew, createHook, getWritable } from "perdure";
import { getRun, resumeHook, start } from "perdure/api";
import { bindWorkflow } from "perdure/worker";
import { hookAt, unique } from "../support/runs.ts";

export type Recipe = { kind: "text" | "bytes" | "nesting"; size: number };

/** Text is of three bytes a character, so that a limit which counted characters would be found out. */
export function make({ kind, size }: Recipe): unknown {
  if (kind === "text") return "€".repeat(Math.floor(size / 3)) + "x".repeat(size % 3);
  if (kind === "bytes") return new Uint8Array(size).fill(7).fill(9, -1);
  return Array.from({ length: size }).reduce((inner, _, at) => (at % 2 ? [inner] : { inner }), 0);
}

export function measure(value: any): number {
  if (typeof value === "string") return new TextEncoder().encode(value).length;
  if (value instanceof Uint8Array) return value.indexOf(0) === -1 ? value.indexOf(9) + 1 : -1;
  return typeof value === "object" ? 1 + measure(value.inner ?? value[0]) : 0;
}

export const attempts = { count: 0 };

async function produce(recipe) {
  "use step";
  attempts.count++;
  return make(recipe);
}

async function consume(value) {
  "use step";
  return measure(value);
}

async function emit(recipe) {
  "use step";
  attempts.count++;
  await getWritable().getWriter().write(make(recipe));
}

export async function carry(way, given) {
  "use workflow";
  if (way === "argument") return measure(given);
  if (way === "result") return make(given);
  if (way === "continueAsNew") return continueAsNew("argument", make(given));
  if (way === "hook") return measure(await createHook({ token: given }));
  try {
    if (way === "step argument") return await consume(make(given));
    if (way === "step result") return measure(await produce(given));
    return await (way === "step chunk" ? emit(given) : getWritable().getWriter().write(make(given)));
  } catch (error) {
    return { caught: error.message };
  }
}

class Carry extends WorkflowEntrypoint {
  async run({ payload }, step) {
    if (payload === "event") return measure((await step.waitForEvent("value", { type: "value" })).payload);
    if (!payload.kind) return measure(payload);
    return step.do("make", () => produce(payload)).then(measure, (error) => ({ caught: error.message }));
  }
}
const binding = bindWorkflow("CARRY", Carry);

async function outcome({ runId }) {
  const result: any = await getRun(runId).returnValue;
  if (result?.caught) throw new Error(result.caught);
  return result;
}

const inside = (way) => async (recipe) => outcome(await start(carry, [way, recipe]));

async function firstChunk(run) {
  const reader = run.readable.getReader();
  const { value } = await reader.read();
  await reader.cancel();
  return measure(value);
}

const chunk = (way) => async (recipe) => {
  const run = await start(carry, [way, recipe]);
  await outcome(run);
  return firstChunk(run);
};

async function listening() {
  const token = unique();
  const run = await start(carry, ["hook", token]);
  await hookAt(token);
  return { run, token };
}

export const CARRIERS: Record<string, (recipe: Recipe) => Promise<number>> = {
  "a run's argument": async (recipe) => outcome(await start(carry, ["argument", make(recipe)])),
  "a run's result": async (recipe) => measure(await inside("result")(recipe)),
  "an argument of continueAsNew": inside("continueAsNew"),
  "a step's argument": inside("step argument"),
  "a step's result": inside("step result"),
  "a chunk from a step": chunk("step chunk"),
  "a chunk from workflow code": chunk("workflow chunk"),
  "a chunk from outside": async (recipe) => {
    const { run } = await listening();
    await run.writable.getWriter().write(make(recipe));
    return firstChunk(run);
  },
  "a hook's payload": async (recipe) => {
    const { run, token } = await listening();
    await resumeHook(token, make(recipe));
    return outcome(run);
  },
  "a class's params": async (recipe) => outcome(await binding.create({ params: make(recipe) })),
  "a class's step result": async (recipe) => outcome(await binding.create({ params: recipe })),
  "a class's event": async (recipe) => {
    const instance = await binding.create({ params: "event" });
    await instance.sendEvent({ type: "value", payload: make(recipe) });
    return outcome(instance);
  },
};
