import { evictDurableObject } from "cloudflare:test";
import { env, WorkflowEntrypoint } from "cloudflare:workers";
import { bindWorkflow } from "perdure/worker";
import { fireAlarm, objectOf, skipTime, unique, until } from "../support/runs.ts";

export const ONCE = { retries: { limit: 0, delay: 0 } };
export const TWICE = { retries: { limit: 1, delay: 0 } };
export const DAY = 86_400_000;
export const alwaysReplays = (env as any).WORKFLOW_ALWAYS_REPLAY === "true";

/** Binds a workflow whose `run` is the given function. */
export function flow(run: (step: any, event: any) => Promise<unknown>): any {
  class Flow extends WorkflowEntrypoint {
    run(event, step) {
      return run.call(this, step, event);
    }
  }
  return bindWorkflow(`FLOW_${unique()}`, Flow);
}

export const begin = (run: (step: any, event: any) => Promise<unknown>, params?: unknown) =>
  flow(run).create({ params });

export const reach = (instance: any, ...wanted: string[]): Promise<any> =>
  until(async () => {
    const state = await instance.status();
    return wanted.includes(state.status) && state;
  });

export const ending = (instance: any) => reach(instance, "complete", "errored", "terminated");

export async function outputOf(instance: any) {
  const { status, output, error } = await ending(instance);
  if (status !== "complete") throw new Error(`The instance is ${status}: ${error?.name} ${error?.message}`);
  return output;
}

export const play = async (run: (step: any, event: any) => Promise<unknown>) => outputOf(await begin(run));

export const fail = (error: unknown) => async () => {
  throw error;
};

export const told = (error: Error) => `${error.name}: ${error.message}`;

export const evict = (instance: any) => evictDurableObject(objectOf(instance.runId));

export async function elapse(instance: any, ms: number) {
  skipTime(ms);
  await fireAlarm(instance.runId);
}

/** Holds a step until the test opens it. It polls, as a promise cannot be shared with an object that may be reset. */
export function gate() {
  const state = { entered: 0, isOpen: false };
  return {
    async pass() {
      state.entered++;
      await until(() => state.isOpen);
    },
    entered: (times = 1) => until(() => state.entered >= times),
    open() {
      state.isOpen = true;
    },
  };
}

export async function eventsOf(instance: any, options?: object): Promise<any[]> {
  return Array.fromAsync(await instance.subscribe(options));
}
