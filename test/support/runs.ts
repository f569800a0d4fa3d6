// Helpers for tests that run inside workerd.
import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { getHookByToken } from "../../src/api.ts";
import { callRun } from "../../src/client/transport.ts";
import { overrides } from "../../src/scope/platform.ts";

export const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
export const unique = () => crypto.randomUUID();
export const objectOf = (runId: string) => (env as any).WORKFLOW_RUNS.getByName(runId);
export const describeRun = (runId: string) => callRun(runId, "describe", {});

/** Polls until the probe gives something truthy. A probe that throws has not got there yet. */
export async function until<T>(probe: () => T | Promise<T>, timeoutMs = 20_000): Promise<NonNullable<T>> {
  let failure: unknown;
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline; await pause(10)) {
    try {
      const value = await probe();
      if (value) return value;
    } catch (error) {
      failure = error;
    }
  }
  throw new Error(`The condition never held: ${probe}`, { cause: failure });
}

export const hookAt = (token: string) => until(() => getHookByToken(token));
export const parked = (runId: string) => until(async () => (await describeRun(runId)).activity === "waiting");

/** Resets the run's object as a crash would: memory goes, and only what was written stays. */
export async function crash(runId: string) {
  await runInDurableObject(objectOf(runId), (_, state) => state.abort("a planned crash")).catch(() => {});
}

export const alarmOf = (runId: string): Promise<number | null> =>
  runInDurableObject(objectOf(runId), (_, state) => state.storage.getAlarm());

/** Fires the run's alarm now, as the platform would at its time. Fails if none is set, as the run would be stuck. */
export async function fireAlarm(runId: string) {
  await runInDurableObject(objectOf(runId), async (object: any, state) => {
    if ((await state.storage.getAlarm()) === null) throw new Error("The run has no alarm.");
    await state.storage.deleteAlarm();
    await object.alarm();
  });
}

/** Moves the clock of every run in this test file. */
export function skipTime(ms: number) {
  overrides.clockOffsetMs += ms;
}

export function resetTime() {
  overrides.clockOffsetMs = 0;
}

export const query = (runId: string, sql: string): Promise<any[]> =>
  runInDurableObject(objectOf(runId), (_, state) => state.storage.sql.exec(sql).toArray());
