import { runInDurableObject } from "cloudflare:test";
import { env, WorkflowEntrypoint, withEnv } from "cloudflare:workers";
import { createHook, getStepMetadata, RetryableError, sleep } from "perdure";
import { getRun, start } from "perdure/api";
import { bindWorkflow, workflowSchedules } from "perdure/worker";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { D1Directory } from "../../src/cloudflare/d1-directory.ts";
import { D1Index } from "../../src/cloudflare/d1-index.ts";
import { transact } from "../../src/cloudflare/database.ts";
import {
  alarmOf,
  crash,
  describeRun,
  fireAlarm,
  objectOf,
  parked,
  query,
  resetTime,
  skipTime,
  until,
} from "../support/runs.ts";
import { tapDatabase } from "../support/taps.ts";
import { FIRST_CREATED_AT, seededRunId, seedRuns } from "./seed.ts";

const { WORKFLOW_INDEX, WORKFLOW_RUNS } = env as any;
const HOUR = 3_600_000;
const DAY = 24 * HOUR;
let firing = 0;

function sweep(after = HOUR / 4) {
  firing += after;
  return workflowSchedules()({ cron: "*/15 * * * *", scheduledTime: firing });
}

const rows = async (sql, ...bindings) => (await transact<any>(WORKFLOW_INDEX, [sql, ...bindings]))[0];
const listedAs = async (runId) => (await rows("SELECT status FROM workflow_runs WHERE run_id = ?", runId))[0]?.status;

/** Waits until the index knows the run, then takes its alarm and its memory, and lets two hours pass. */
async function strand(runId) {
  await until(() => listedAs(runId));
  await until(async () => {
    await runInDurableObject(objectOf(runId), (_, state) => state.storage.deleteAlarm());
    await crash(runId);
    return (await alarmOf(runId)) === null;
  });
  skipTime(2 * HOUR);
}

/** The platform's clock was not moved, so alarms are fired from here. A run that has none gets nothing. */
const withAlarms = (runIds, condition) =>
  until(async () => {
    skipTime(1000);
    for (const runId of runIds) await fireAlarm(runId).catch(() => {});
    return condition();
  });

async function firstAttempt(does: "fail" | "hang", attempt: number) {
  if (attempt > 1) return;
  if (does === "fail") throw new RetryableError("later", { retryAfter: HOUR });
  await scheduler.wait(HOUR);
}

async function unlucky(does) {
  "use step";
  await firstAttempt(does, getStepMetadata().attempt);
}

export async function waiting(kind) {
  "use workflow";
  if (kind === "sleep") await sleep(HOUR);
  if (kind === "hook") await createHook();
  if (kind === "hook with a timeout") await Promise.race([createHook(), sleep(HOUR)]);
  if (kind === "retry delay") await unlucky("fail");
  if (kind === "step") await unlucky("hang");
  if (kind.startsWith("wrun_")) await getRun(kind).returnValue;
}

class Waiting extends WorkflowEntrypoint {
  async run({ payload: kind }, step) {
    const config = { retries: { limit: 1, delay: kind === "step" ? 1 : HOUR }, timeout: "1 day" };
    if (kind === "sleep") await step.sleep("rest", HOUR);
    else if (kind === "event") await step.waitForEvent("news", "news", { timeout: HOUR });
    else await step.do("work", config, ({ attempt }) => firstAttempt(kind === "step" ? "hang" : "fail", attempt));
  }
}
const binding = bindWorkflow("WAITING", Waiting);

const directive = (kind, options?) => async () => (await start(waiting, [kind], options)).runId;
const instance = (params) => async () => (await binding.create({ params })).runId;

beforeEach(async () => {
  await transact(
    WORKFLOW_INDEX,
    ["DELETE FROM workflow_runs"],
    ["DELETE FROM workflow_attributes"],
    ["DELETE FROM workflow_cursors"],
    ["UPDATE workflow_workers SET swept_at = NULL"],
  );
});
afterEach(() => {
  resetTime();
  vi.restoreAllMocks();
});

test.each([
  ["a sleep", directive("sleep")],
  ["a hook with a timeout", directive("hook with a timeout")],
  ["a retry delay", directive("retry delay")],
  ["a step", directive("step")],
  ["a delayed start", directive("nothing", { startAt: HOUR })],
  ["a class's sleep", instance("sleep")],
  ["a class's wait for an event", instance("event")],
  ["a class's retry delay", instance("retry delay")],
  ["a class's step", instance("step")],
])("wakes a run that lost its alarm in %s", async (_, begin) => {
  const runId = await begin();
  await strand(runId);
  expect(await listedAs(runId)).not.toBe("completed");
  await sweep();
  await withAlarms([runId], async () => (await listedAs(runId)) === "completed");
});

test("wakes a parent whose child lost its alarm", async () => {
  const child = await directive("sleep")();
  const parent = await directive(child)();
  await parked(parent);
  await strand(child);
  await sweep();
  await withAlarms([child, parent], async () => (await listedAs(parent)) === "completed");
});

test("deletes a finished run that lost the alarm for its retention", async () => {
  const runId = await directive("nothing", { retention: HOUR })();
  await until(async () => (await listedAs(runId)) === "completed");
  await strand(runId);
  await sweep();
  await withAlarms([runId], async () => (await listedAs(runId)) === undefined && !(await getRun(runId).exists));
});

test("leaves alone a run that has its alarm, and one that needs none", async () => {
  const [sleeper, listener] = [await directive("sleep")(), await directive("hook")()];
  await until(async () => (await alarmOf(sleeper)) > Date.now() + HOUR / 2 && (await alarmOf(listener)) === null);
  const look = () => Promise.all([sleeper, listener].flatMap((id) => [alarmOf(id), query(id, "SELECT * FROM log")]));
  const before = await look();
  await crash(listener);
  await sweep();
  expect(await look()).toEqual(before);
  expect((await describeRun(listener)).status).toBe("running");
});

test("drops the rows of runs that do not exist, and stores nothing for them", async () => {
  await seedRuns(WORKFLOW_INDEX, 0, 2);
  await sweep();
  expect([await rows("SELECT * FROM workflow_runs"), await rows("SELECT * FROM workflow_attributes")]).toEqual([
    [],
    [],
  ]);
  expect(await query(seededRunId(0), "SELECT name FROM sqlite_master WHERE name = 'log'")).toEqual([]);
});

/** Stands in for the objects, and gives the list of those that were visited. */
function recordVisits(unreachable?: string) {
  const visited = [];
  vi.spyOn(WORKFLOW_RUNS, "getByName").mockImplementation((runId) => ({
    revive: async () => (runId === unreachable ? Promise.reject(new Error("overloaded")) : visited.push(runId)),
  }));
  return visited;
}

const unfinishedOf = (count) => [...Array(count).keys()].filter((n) => n % 5 < 2).map(seededRunId);
const quietly = () => vi.spyOn(console, "warn").mockImplementation(() => {});

test("visits each unfinished run once a day", async () => {
  await seedRuns(WORKFLOW_INDEX, 0, 1000);
  const visited = recordVisits();
  for (let hour = 0; hour < 23; hour++) await sweep(HOUR);
  expect(visited.toSorted()).toEqual(unfinishedOf(1000));
  for (let hour = 0; hour < 6; hour++) await sweep(HOUR);
  expect(visited.slice(400).toSorted()).toEqual(unfinishedOf(1000));
});

test.each([
  ["every 15 minutes", HOUR / 4, undefined, 105],
  ["every 5 minutes", HOUR / 12, undefined, 35],
  ["once a day", DAY, undefined, 800],
  ["with WORKFLOW_SWEEP_VISITS", HOUR / 4, 48_000, 500],
])("takes its share of the day's visits, and few reads and queries, when fired %s", async (_, gap, visits, share) => {
  await seedRuns(WORKFLOW_INDEX, 0, 5000);
  const visited = recordVisits();
  await sweep();
  visited.length = 0;
  let rowsRead = 0;
  using _tap = tapDatabase(WORKFLOW_INDEX, ({ meta }) => (rowsRead += meta.rows_read));
  const queries = vi.spyOn(WORKFLOW_INDEX, "batch");
  await withEnv({ ...env, WORKFLOW_SWEEP_VISITS: visits }, () => sweep(gap));
  expect(visited).toHaveLength(share);
  expect(rowsRead).toBeLessThan(3 * share + 200);
  expect(queries.mock.calls.length).toBeLessThan(30);
  queries.mockRestore();
});

test("reaches, at once and with few reads, the runs that lie behind a great many finished ones", async () => {
  await seedRuns(WORKFLOW_INDEX, 0, 5000);
  const shift = Date.now() - DAY - FIRST_CREATED_AT;
  await rows("UPDATE workflow_runs SET status = 'completed', stalled = 0, created_at = created_at + ?", shift);
  await rows("UPDATE workflow_runs SET status = 'running' WHERE run_id = ?", seededRunId(4990));
  const summary: any = { runId: seededRunId(5000), workflowName: "flow", status: "completed", attributes: {} };
  const report = { summary: { ...summary, createdAt: Date.now() }, version: 1, newTokens: [], liveClaims: [] };
  await new D1Index(() => [WORKFLOW_INDEX]).report({ ...report, owesOthers: true });
  const visited = recordVisits();
  let rowsRead = 0;
  using _ = tapDatabase(WORKFLOW_INDEX, ({ meta }) => (rowsRead += meta.rows_read));
  await sweep();
  expect(visited.toSorted()).toEqual([seededRunId(4990), seededRunId(5000)]);
  expect(rowsRead).toBeLessThan(250);
  expect((await new D1Directory(() => [WORKFLOW_INDEX]).listRuns({ stalled: true }, {})).data).toEqual([]);
});

test("finds an overdue run behind many that are kept for ever", async () => {
  await seedRuns(WORKFLOW_INDEX, 0, 300);
  await rows("UPDATE workflow_runs SET status = 'completed', stalled = 0");
  await rows("UPDATE workflow_runs SET expires_at = 1 WHERE run_id = ?", seededRunId(290));
  const visited = recordVisits();
  for (let firings = 0; firings < 3; firings++) await sweep();
  expect(visited).toEqual([seededRunId(290)]);
});

test.each([6, 23])("skips no run when every firing is cut short after %i visits", async (most) => {
  await seedRuns(WORKFLOW_INDEX, 0, 150);
  quietly();
  const visited = new Set();
  let left = 0;
  // Nothing that a killed firing would have done next takes place.
  const isAlive = () => left >= 0;
  vi.spyOn(WORKFLOW_RUNS, "getByName").mockImplementation((runId) => ({
    revive: async () => (--left >= 0 ? visited.add(runId) : Promise.reject(new Error("killed"))),
  }));
  const batch = WORKFLOW_INDEX.batch.bind(WORKFLOW_INDEX);
  vi.spyOn(WORKFLOW_INDEX, "batch").mockImplementation((all) =>
    isAlive() ? batch(all) : Promise.reject(new Error("killed")),
  );
  for (let firings = 0; firings < 14; firings++) {
    left = most;
    await sweep();
  }
  expect([...visited].sort()).toEqual(unfinishedOf(150));
});

test("tries a run that it could not reach again at the next firing", async () => {
  await seedRuns(WORKFLOW_INDEX, 0, 100);
  quietly();
  const first = recordVisits(seededRunId(40));
  await sweep();
  const second = recordVisits();
  await sweep();
  expect(second[0]).toBe(seededRunId(40));
  expect([...new Set([...first, ...second])].sort()).toEqual(unfinishedOf(100));
});

test("keeps the row of a run that it can never reach, and visits the others", async () => {
  await seedRuns(WORKFLOW_INDEX, 0, 100);
  quietly();
  const visited = recordVisits(seededRunId(0));
  await sweep();
  await sweep();
  expect([...new Set(visited)].sort()).toEqual(unfinishedOf(100).slice(1));
  expect(await listedAs(seededRunId(0))).toBe("pending");
});

test("runs once for triggers that fire together", async () => {
  await seedRuns(WORKFLOW_INDEX, 0, 1);
  const visited = recordVisits();
  await Promise.all(["0 * * * *", "*/15 * * * *"].map((cron) => workflowSchedules()({ cron, scheduledTime: firing })));
  expect(visited).toHaveLength(1);
});
