// Helpers for tests that run inside workerd.
import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { vi } from "vitest";
import { getHookByToken, type Run } from "../../src/api.ts";
import { callRun } from "../../src/client/transport.ts";
import { engineNow, overrides, platform } from "../../src/scope/platform.ts";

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

/** Waits until the last thing that the run did was to begin a sleep. `parked` also holds while a hook is open. */
export const asleep = (runId: string) =>
  until(async () => (await callRun(runId, "events", { order: "desc", limit: 1 })).data[0].eventType === "wait_created");

export const evict = (runId: string) => evictDurableObject(objectOf(runId));

/** Fires the run's alarm if its time has come by the clock that runs live by. The runtime knows only the real one. */
export function fireIfDue(runId: string): Promise<boolean> {
  return runInDurableObject(objectOf(runId), async (object: any, state) => {
    const alarm = await state.storage.getAlarm();
    if (alarm === null || alarm > engineNow()) return false;
    await state.storage.deleteAlarm();
    await object.alarm();
    return true;
  });
}

/** Like `until`, and fires the runs' alarms as they fall due, which skipped time needs. */
export function untilWithAlarms<T>(runIds: string[], probe: () => T | Promise<T>) {
  return until(async () => {
    for (const runId of runIds) await fireIfDue(runId);
    return probe();
  });
}

/** Lets time pass, and fires the run's alarm only if it is set for within that time. */
export async function elapse(runId: string, ms: number) {
  skipTime(ms);
  await fireIfDue(runId);
}

/** What the run returns, however much time has been skipped. */
export async function resultOf<T>(run: Run<T>, ...others: string[]) {
  await untilWithAlarms([run.runId, ...others], async () => (await describeRun(run.runId)).completedAt);
  return run.returnValue;
}

/** What the workflow threw. */
export async function failureOf(run: Run): Promise<any> {
  const error = await resultOf(run).then(
    (value) => new Error(`The run returned ${value} and did not fail.`),
    (thrown) => thrown,
  );
  if (error.name !== "WorkflowRunFailedError") throw error;
  return error.cause;
}

export const tablesOf = async (runId: string) =>
  (await query(runId, "SELECT name FROM sqlite_master WHERE name NOT GLOB '_*'")).map(({ name }) => name);

/** Stands between every caller and the runs' objects, until the mock that it returns is restored. */
export function interceptCalls(relay: (send: () => Promise<any>, call: { method: string; runId: string }) => any) {
  const { connect } = platform();
  return vi.spyOn(platform(), "connect").mockImplementation((runId, options) => {
    const connection = connect(runId, options);
    return {
      ...connection,
      call: (method, request) => relay(() => connection.call(method, request), { method, runId }),
    };
  });
}

/** The next call of this method has its effect, and its caller sees a network failure instead of the answer. */
export function loseNextReply(lost: string) {
  const outcome = { wasLost: false };
  const spy = interceptCalls(async (send, { method }) => {
    const reply = await send();
    if (method !== lost || outcome.wasLost) return reply;
    outcome.wasLost = true;
    spy.mockRestore();
    throw new Error("Network connection lost.");
  });
  return outcome;
}
