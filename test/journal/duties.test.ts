import { expect, test } from "vitest";
import { type Activity, duties, earliest, NEVER, WATCHDOG_MS } from "../../src/engine/duties.ts";
import { fold } from "../../src/journal/fold.ts";

const NOW = 1_000_000;
const [SECOND, MINUTE] = [1000, 60_000];
const WATCHDOG = NOW + WATCHDOG_MS;

const IDLE: Activity = {
  workflow: "waiting",
  liveAttempts: 0,
  hasQueued: false,
  timeoutAt: NEVER,
  queuedAt: 0,
  needsRefill: false,
  isStreaming: false,
  outboxAt: NEVER,
  isSending: false,
  trial: undefined,
};

/** The creation is entry 1, and the facts follow it. */
function stateAfter(facts: any[], header = {}) {
  const retention = { success: 5000, error: null };
  const created = { type: "created", header: { style: "directives", retention, ...header }, attributes: {} };
  return [created, ...facts].reduce((state, fact, at) => fold(state, { at: NOW, ...fact, seq: at + 1 }), undefined);
}

const started = { type: "started" };
const sleep = (until) => ({ type: "wait", name: "", until });
const step = { type: "step", name: "charge", started: true };
const retry = (until) => ({ type: "retry", op: 3, attempt: 1, until });
const stalledAt = (at) => ({ type: "stalled", at });
const ended = (status) => ({ type: "ended", status });
const trial = (at, deaths = 0) => ({ trial: { build: "one", at, deaths } });
const paused = { type: "paused" };

// biome-ignore format: a table
const TABLE: [string, facts: any[], Partial<Activity>, owed: object, header?: object][] = [
  ["a new run starts now", [], {}, { workflow: NOW }],
  ["a delayed run starts at its time", [], {}, { workflow: NOW + 99 }, { startAt: NOW + 99 }],
  ["a run that is paused before its start owes nothing", [paused], {}, {}],
  ["a run that waits for a hook owes nothing", [started, { type: "hook", token: "t" }], {}, {}],
  ["the earliest sleep counts", [started, sleep(NOW + 9), sleep(NOW + 5)], {}, { timer: NOW + 5 }],
  ["a sleep that was given up does not", [started, sleep(NOW + 5), { type: "disposed", op: 3 }], {}, {}],
  ["an overdue sleep stays owed", [started, sleep(NOW - 5)], { queuedAt: NOW }, { timer: NOW - 5 }],
  ["code that is running is watched", [started], { workflow: "running" }, { watchdog: WATCHDOG }],
  ["so is code that may be", [started], { workflow: "lingering" }, { watchdog: WATCHDOG }],
  ["and code that may have been cut off", [started], { workflow: "unknown" }, { watchdog: WATCHDOG }],
  ["code that another run has sent something goes on now", [started], { workflow: "due" }, { workflow: NOW }],
  ["an attempt is watched and timed", [started, step], { liveAttempts: 1, timeoutAt: NOW + 7 }, { watchdog: WATCHDOG, timer: NOW + 7 }],
  ["so is a step that waits for its turn", [started], { hasQueued: true }, { watchdog: WATCHDOG }],
  ["unless the run is paused", [started, paused], { hasQueued: true }, {}],
  ["a stream that is being copied is watched", [started], { isStreaming: true }, { watchdog: WATCHDOG }],
  ["a retry has its time", [started, step, retry(NOW + 30)], {}, { timer: NOW + 30 }],
  ["a retry that is queued needs no alarm", [started, step, retry(NOW)], { queuedAt: NOW }, {}],
  ["nor one that has begun", [started, step, retry(NOW), { type: "attempt", op: 3, attempt: 2 }], {}, {}],
  ["work that is held back gets a new invocation now", [started], { needsRefill: true }, { refill: NOW }],
  ["a call has its time", [started], { outboxAt: NOW + 500 }, { outbox: NOW + 500 }],
  ["a pause stops sleeps and retries", [started, step, retry(NOW), sleep(NOW), paused], {}, {}],
  ["but not attempts or calls", [started, step, paused], { liveAttempts: 1, timeoutAt: NOW + 7, outboxAt: NOW }, { watchdog: WATCHDOG, timer: NOW + 7, outbox: NOW }],
  ["a stall is tried again after 10 seconds", [started, stalledAt(NOW)], {}, { recovery: NOW + 10 * SECOND }],
  ["then after half of its age", [started, stalledAt(NOW - 2 * MINUTE)], trial(NOW), { recovery: NOW + MINUTE }],
  ["and at most after 10 minutes", [started, stalledAt(-1e9)], trial(NOW), { recovery: NOW + 10 * MINUTE }],
  ["a new reason does not make it young", [started, stalledAt(NOW - 2 * MINUTE), stalledAt(NOW)], trial(NOW), { recovery: NOW + MINUTE }],
  ["code that kills is tried after a minute", [started, stalledAt(NOW)], trial(NOW - 8000, 3), { recovery: NOW + MINUTE }],
  ["then twice as late each time", [started, stalledAt(0)], trial(NOW, 5), { recovery: NOW + 4 * MINUTE }],
  ["up to an hour", [started, stalledAt(0)], trial(NOW, 2000), { recovery: NOW + 60 * MINUTE }],
  ["a try that is under way is only watched", [started, stalledAt(0)], { workflow: "running" }, { watchdog: WATCHDOG }],
  ["a paused stall is not tried", [started, stalledAt(NOW), paused], {}, {}],
  ["a finished run only expires", [started, sleep(NOW), ended("completed")], { workflow: "unknown" }, { expiry: NOW + 5000 }],
  ["unless it is kept for ever", [started, ended("failed")], {}, {}],
  ["a deleted run only makes its last calls", [started, ended("completed"), { type: "deleted" }], { outboxAt: NOW }, { outbox: NOW }],
];

test.each(TABLE.map(([name, facts, activity, owed, header]) => ({ name, facts, activity, owed, header })))(
  "duties: $name",
  ({ facts, activity, owed, header }) => {
    const all = duties(stateAfter(facts, header), { ...IDLE, ...activity }, NOW);
    expect(Object.fromEntries(Object.entries(all).filter(([, at]) => at !== NEVER))).toEqual(owed);
    expect(earliest(all)).toBe(Math.min(...Object.values<number>(owed)));
  },
);
