// The runtime loses the current scope in an async generator that goes straight on to a call which was queued.
// So in workflow code the queue is kept here instead, and the generator only ever has one call.
import { inWorkflows } from "./wrap.ts";

/** The latest call on each generator, for as long as it is pending. */
const pending = new WeakMap<object, Promise<unknown>>();

export function installGenerators(): void {
  const prototype: object = Object.getPrototypeOf(async function* () {}).prototype;
  inWorkflows(prototype, "next return throw", ({ execution }, original, _, generator) => {
    const call = (): Promise<unknown> => original() as Promise<unknown>;
    const earlier = pending.get(generator);
    // Waiting here takes more promise jobs, which could reorder a history that was recorded before this rule.
    const result = earlier && execution.follows("generator-queue") ? earlier.then(call, call) : call();
    const forget = (): unknown => pending.get(generator) === result && pending.delete(generator);
    pending.set(generator, result);
    result.then(forget, forget);
    return result;
  });
}
