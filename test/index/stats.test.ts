import { env } from "cloudflare:workers";
import * as fc from "fast-check";
import "perdure/worker";
import { afterEach, beforeAll, expect, test, vi } from "vitest";
import { takeCensus } from "../../src/cloudflare/d1-census.ts";
import { D1Counter } from "../../src/cloudflare/d1-counter.ts";
import { transact, withTables } from "../../src/cloudflare/database.ts";
import { matchesFilter } from "../../src/journal/filter.ts";
import { RUN_STATUSES } from "../../src/journal/views.ts";
import { totalOf } from "../../src/scope/counter.ts";
import { overrides } from "../../src/scope/platform.ts";
import { tapDatabase } from "../support/taps.ts";
import { inOtherWorker } from "./other-worker.ts";
import { FIRST_CREATED_AT, seededRunId, seedRuns } from "./seed.ts";

const { SMALL, LARGE, WORKFLOW_INDEX } = env as any;
const RUNS = 12_000;
/** A run every 15 seconds, for two days. */
const GAP_MS = 60_000;
const END = FIRST_CREATED_AT + (RUNS / 4) * GAP_MS;
const counterOf = (database) => new D1Counter(() => [database]);

async function cost(database, work) {
  const rows = { read: 0, written: 0 };
  using _ = tapDatabase(database, ({ meta }) => {
    rows.read += meta.rows_read;
    rows.written += meta.rows_written;
  });
  await work();
  return rows;
}

beforeAll(() => {
  overrides.clockOffsetMs = END - Date.now();
});
afterEach(() => vi.restoreAllMocks());

const moment = fc.integer({ min: FIRST_CREATED_AT - GAP_MS, max: END + GAP_MS });
const filters = fc.record(
  {
    status: fc.subarray([...RUN_STATUSES]),
    workflowName: fc.constantFrom("flow-0", "flow-1"),
    attributes: fc.subarray(Object.entries({ plan: "plan-1", region: "region-1" })),
    stalled: fc.boolean(),
    createdAfter: moment,
    createdBefore: moment,
  },
  { requiredKeys: [] },
);
const someRun = fc.nat(RUNS - 1).map(seededRunId);
/** Plain SQL, as from a build that knows nothing of counting. */
const changes = fc.oneof(
  fc.tuple(
    fc.constant("UPDATE workflow_runs SET status = ? WHERE run_id = ?"),
    fc.constantFrom(...RUN_STATUSES),
    someRun,
  ),
  fc.tuple(fc.constant("DELETE FROM workflow_runs WHERE run_id = ?"), someRun),
  fc.tuple(
    fc.constant(`INSERT OR IGNORE INTO workflow_runs (run_id, workflow, status, stalled, created_at, version, summary)
      VALUES ('late-' || ?1, 'flow-1', 'running', 0, ?1, 1, '{"attributes":{}}')`),
    moment,
  ),
);

async function checkAgainstEveryRow(database, filter) {
  const [rows] = await transact<any>(database, [
    `SELECT workflow AS workflowName, status, nullif(stalled, 0) AS stalled, created_at AS createdAt,
      summary ->> '$.attributes.plan' AS plan, summary ->> '$.attributes.region' AS region FROM workflow_runs`,
  ]);
  const runs = rows.filter((row) =>
    matchesFilter({ ...row, stalled: row.stalled ?? undefined, attributes: row }, filter),
  );
  const tally = (some) =>
    Object.fromEntries(RUN_STATUSES.map((s) => [s, some.filter((run) => run.status === s).length]));
  const { counts, series, bucketMs, workflows } = await counterOf(database).count(filter);
  expect(counts).toEqual(tally(runs));
  const buckets = Map.groupBy(runs, ({ createdAt }) => createdAt - (createdAt % bucketMs));
  expect(series).toEqual(series.map(({ at }) => ({ at, counts: tally(buckets.get(at) ?? []) })));
  for (const parts of [series, workflows])
    expect(parts.reduce((sum, p) => sum + totalOf(p.counts), 0)).toBe(runs.length);
  expect(series.length).toBeLessThanOrEqual(101);
  for (const each of workflows)
    expect(each.counts).toEqual(tally(runs.filter((r) => r.workflowName === each.workflowName)));
}

test("counts are exact for any filter, whatever has changed since the last", async () => {
  await seedRuns(SMALL, 0, RUNS, GAP_MS);
  const round = async (filter, statements) => {
    await counterOf(SMALL).count(filter);
    if (statements.length > 0) await transact(SMALL, ...statements);
    await checkAgainstEveryRow(SMALL, filter);
  };
  await fc.assert(fc.asyncProperty(filters, fc.array(changes, { maxLength: 3 }), round), {
    numRuns: 30,
    examples: [[{}, []]],
    endOnFailure: true,
  });
});

test("blocks go with their runs, and tallies that have lost a trigger are not trusted", async () => {
  const blocks = async () => (await transact(SMALL, ["SELECT until FROM workflow_tallies"]))[0].length;
  const before = await blocks();
  const sql = "DELETE FROM workflow_runs WHERE created_at < ? OR created_at BETWEEN ? AND ?";
  const at = (n) => FIRST_CREATED_AT + (n / 4) * GAP_MS;
  await transact(SMALL, [sql, at(2100), at(3900), at(6100)]);
  await checkAgainstEveryRow(SMALL, {});
  expect(await blocks()).toBe(before - 2);
  await transact(SMALL, ["DROP TRIGGER workflow_tallies_on_update"], ["UPDATE workflow_runs SET status = 'failed'"]);
  await checkAgainstEveryRow(SMALL, {});
});

test("a database that takes no writes is counted all the same", async () => {
  await transact(SMALL, ["UPDATE workflow_runs SET status = 'completed'"]);
  const batch = SMALL.batch.bind(SMALL);
  vi.spyOn(SMALL, "batch").mockImplementation((statements: any) =>
    statements.some(({ statement }) => /UPDATE|INSERT/.test(statement))
      ? Promise.reject(new Error("D1_ERROR: Exceeded maximum DB size"))
      : batch(statements),
  );
  await checkAgainstEveryRow(SMALL, {});
});

test("a guest has tallies of its own", async () => {
  await seedRuns(WORKFLOW_INDEX, 0, 4100, GAP_MS);
  await checkAgainstEveryRow(WORKFLOW_INDEX, {});
  await inOtherWorker(async () => {
    await seedRuns(WORKFLOW_INDEX, 5000, 9500, GAP_MS);
    await checkAgainstEveryRow(WORKFLOW_INDEX, {});
    await transact(WORKFLOW_INDEX, ["DELETE FROM workflow_runs WHERE run_id = ?", seededRunId(8000)]);
    await checkAgainstEveryRow(WORKFLOW_INDEX, {});
  });
  await checkAgainstEveryRow(WORKFLOW_INDEX, {});
});

test("counting again reads few rows and writes none, and a new run costs what it did", async () => {
  await seedRuns(LARGE, 0, 60_000, GAP_MS / 5);
  const add = (n) => cost(LARGE, () => seedRuns(LARGE, n, n + 1, GAP_MS / 5));
  const before = await add(60_000);
  for (const filter of [{}, { workflowName: "flow-1" }, { attributes: [["plan", "plan-1"]] }] as any[]) {
    await counterOf(LARGE).count(filter);
    const again = await cost(LARGE, () => counterOf(LARGE).count(filter));
    expect([again.read < 3000, again.written], JSON.stringify([filter, again])).toEqual([true, 0]);
  }
  expect((await add(60_002)).written).toBe(before.written);
  const rare = await cost(LARGE, () => counterOf(LARGE).survey({ attributes: [["order", "order-43"]] }));
  expect([rare.read < 100, rare.written]).toEqual([true, 0]);
  const failures = await cost(LARGE, () => counterOf(LARGE).count({ status: ["failed"], error: "TypeError" }));
  expect(failures.read).toBeLessThan(20_000);
  const { failedRuns, counts } = await counterOf(LARGE).survey({ attributes: [["plan", "plan-1"]] });
  expect([counts.failed, failedRuns.length, failedRuns[0].runId]).toEqual([4000, 500, seededRunId(59_998)]);
});

test("a first count that runs out of time says so, and the next goes on from there", async () => {
  await seedRuns(LARGE, 100_000, 150_000, GAP_MS / 5);
  const census = () => withTables(LARGE, (tables) => takeCensus(tables, { stalled: false }, 0));
  await expect(census()).rejects.toMatchObject({ status: 503 });
  const { workflows } = (await census()).tally;
  expect(workflows.flatMap(([, ...counts]) => counts).reduce((sum, count) => sum + count)).toBe(99_002);
});
