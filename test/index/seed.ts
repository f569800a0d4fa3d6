// Fills the index with made-up runs, far faster than reports could.
import { transact } from "../../src/cloudflare/database.ts";
import { workerId } from "../../src/cloudflare/presence.ts";

export const FIRST_CREATED_AT = 1_700_000_000_000;

/** Run n of every hundred is of the same kind, so a filter matches the same share of any number of runs. */
const RUNS = `WITH RECURSIVE numbers (n) AS (SELECT CAST(?1 AS INTEGER) UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < ?2),
  runs AS (SELECT printf('wrun_%026d', n) AS id, 'flow-' || (n % 2) AS workflow, ${FIRST_CREATED_AT} + n / 4 * ?4 AS created,
    CASE n % 5 WHEN 0 THEN 'pending' WHEN 1 THEN 'running' WHEN 2 THEN 'completed' WHEN 3 THEN 'failed' ELSE 'cancelled' END AS status,
    n % 10 = 1 AS stalled, json_object('plan', 'plan-' || (n % 3), 'region', 'region-' || (n % 4), 'order', 'order-' || n) AS attributes
    FROM numbers)`;

const ADD_RUNS = `${RUNS} INSERT INTO workflow_runs (run_id, workflow, status, stalled, created_at, version, worker, summary)
  SELECT id, workflow, status, stalled, created, 1, ?3,
    json_object('runId', id, 'workflowName', workflow, 'status', status, 'createdAt', created, 'attributes', json(attributes)) FROM runs`;

const ADD_ATTRIBUTES = `${RUNS} INSERT INTO workflow_attributes (key, value, created_at, run_id)
  SELECT tag.key, tag.value, runs.created, runs.id FROM runs, json_each(runs.attributes) AS tag`;

export const seededRunId = (number: number): string => `wrun_${String(number).padStart(26, "0")}`;

/** Adds the runs numbered `from` up to but not including `to`. Four runs share each time, and times are `gapMs` apart. */
export async function seedRuns(database: D1Database, from: number, to: number, gapMs = 1): Promise<void> {
  await transact(database, [ADD_RUNS, from, to, workerId(), gapMs], [ADD_ATTRIBUTES, from, to, null, gapMs]);
}
