import { type Run, returnValueOf } from "../client/run.ts";
import { callRun } from "../client/transport.ts";
import { type Duration, toMilliseconds } from "../codec/duration.ts";
import { NEVER } from "../engine/duties.ts";
import type { RunView } from "../journal/views.ts";
import { pause, realNow } from "../scope/natives.ts";
import { engineNow } from "../scope/platform.ts";
import { shiftClock } from "./clock.ts";
import { allObjects, objectOf, type RunReference, runIdOf, type WatchedObject } from "./objects.ts";

const DEFAULT_PATIENCE = "10s";
const ROUNDS_PER_BREATH = 32;
/** Within this time a finished run tells those that await it. A later alarm is only for its deletion. */
const WIND_UP_MS = 60_000;

export interface TimeOptions {
  /** How long, in real time, a running step may hold up the clock before it counts as hanging. 10 seconds by default. */
  patience?: Duration;
}

/** Moves the one clock from alarm to alarm, and only while no run has anything to do. */
class Traveller {
  readonly #patienceMs: number;
  readonly #busySince = new Map<WatchedObject, { at: number; lastSeq: number | undefined }>();
  #rounds = 0;

  constructor({ patience = DEFAULT_PATIENCE }: TimeOptions) {
    this.#patienceMs = toMilliseconds(patience, engineNow());
  }

  /** A run that keeps adding to its log is not hanging, however long it stays busy. */
  #holdsClock(object: WatchedObject): boolean {
    if (!object.isBusy) return false;
    const lastSeq = object.state?.lastSeq;
    let since = this.#busySince.get(object);
    if (since === undefined || since.lastSeq !== lastSeq) since = { at: realNow(), lastSeq };
    this.#busySince.set(object, since);
    return realNow() - since.at < this.#patienceMs;
  }

  /** Resolves when all that is due has been done, or `isDone`, with the time of the next alarm. */
  async settle(isDone = (): boolean => false): Promise<number> {
    while (!isDone()) {
      // Calls between objects can starve timers, and with them the test's own timeout.
      if (++this.#rounds % ROUNDS_PER_BREATH === 0) await pause(1);
      const objects = allObjects();
      const dueAt = objects.reduce((earliest, object) => Math.min(earliest, object.dueAt), NEVER);
      if (dueAt <= engineNow()) await objects.find((object) => object.dueAt <= dueAt)?.fireAlarm();
      else if (objects.filter((object) => this.#holdsClock(object)).length > 0) await pause(1);
      else return dueAt;
    }
    return engineNow();
  }

  /** From here on, time passes at its usual rate. */
  async arrive(): Promise<void> {
    await Promise.all(allObjects().map((object) => object.realignAlarm()));
  }
}

/**
 * Moves the clock on, and resolves once every run has done what fell due on the way, in order. Nothing happens early.
 * `advanceTime(0)` only waits for the runs to have nothing left to do.
 */
export async function advanceTime(duration: Duration, options: TimeOptions = {}): Promise<void> {
  let remainingMs = toMilliseconds(duration, engineNow());
  const traveller = new Traveller(options);
  try {
    for (let dueAt = await traveller.settle(); remainingMs > 0; dueAt = await traveller.settle()) {
      const strideMs = Math.min(Math.max(dueAt - engineNow(), 0), remainingMs);
      shiftClock(strideMs);
      remainingMs -= strideMs;
    }
  } finally {
    await traveller.arrive();
  }
}

function whyStuck({ runId, stalled, paused }: RunView): Error {
  const tokens = allObjects().flatMap(({ state, isOver }) => (state && !isOver ? [...state.mailboxes.keys()] : []));
  const hooks = tokens.length > 0 ? ` Open hooks: ${tokens.map((token) => JSON.stringify(token)).join(", ")}.` : "";
  let reason = `it waits for something that time will not bring.${hooks}`;
  if (objectOf(runId).hasLiveAttempts) reason = "one of its steps hangs, and has no timeout.";
  if (paused) reason = "it is paused.";
  if (stalled) reason = `it has stalled. ${stalled.reason}`;
  return new Error(`Run ${runId} cannot end: ${reason}`);
}

/**
 * Skips as much time as the run needs to end, and settles as its `returnValue` does.
 * Rejects at once if no amount of time would do, as when the run waits for a hook that has no timeout.
 */
export async function runToEnd<Result = unknown>(
  run: Run<Result> | RunReference,
  options: TimeOptions = {},
): Promise<Result> {
  const runId = runIdOf(run);
  const target = objectOf(runId);
  const traveller = new Traveller(options);
  try {
    for (;;) {
      const dueAt = await traveller.settle(() => target.isOver);
      if (target.result) return returnValueOf(runId, target.result) as Result;
      const hasTimers = allObjects().some(
        (object) => object.dueAt < (object.isOver ? engineNow() + WIND_UP_MS : NEVER),
      );
      if (hasTimers && target.exists) shiftClock(Math.max(dueAt - engineNow(), 0));
      else throw whyStuck(await callRun(runId, "describe", {}));
    }
  } finally {
    await traveller.arrive();
  }
}
