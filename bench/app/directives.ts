import { continueAsNew, createHook, getWritable } from "perdure";
import { type Outcome, type Plan, runSteps, signal, work } from "./plan.ts";

async function workStep(index: number, effectUrl: string | undefined, isHeld: boolean): Promise<number> {
  "use step";
  return work(index, effectUrl, isHeld);
}

async function answer(name: string, token: string, count: number): Promise<void> {
  "use step";
  signal(name, token, count);
}

async function takeMessages({ name, messages = 0, customToken }: Plan): Promise<void> {
  const hook = createHook({ token: customToken ? name : undefined });
  let count = 0;
  await answer(name, hook.token, count);
  for await (const _ of hook) {
    await answer(name, hook.token, ++count);
    if (count === messages) return;
  }
}

export async function planned(plan: Plan): Promise<Outcome> {
  "use workflow";
  const outcome = await runSteps(plan, (index, isHeld) => workStep(index, plan.effectUrl, isHeld));
  if (plan.messages) await takeMessages(plan);
  return outcome;
}

export async function endless(plan: Plan, iterationsLeft: number): Promise<void> {
  "use workflow";
  await workStep(0, undefined, false);
  return iterationsLeft > 1 ? continueAsNew(plan, iterationsLeft - 1) : takeMessages(plan);
}

async function writeChunks(count: number): Promise<void> {
  "use step";
  const writer = getWritable<string>().getWriter();
  for (let index = 0; index < count; index++) await writer.write(`chunk ${index}`);
}

export async function streaming(count: number): Promise<void> {
  "use workflow";
  await writeChunks(count);
}
