import { engineNow } from "../scope/platform.ts";
import { indexBinding, runsBinding } from "./bindings.ts";
import { D1Index } from "./d1-index.ts";
import { transact } from "./database.ts";

const EVERY_MS = 5 * 60_000;
const ROWS_PER_SWEEP = 20_000;
/** Under the Free plan's 1,000 calls from one invocation. */
const RUNS_PER_SWEEP = 800;
const AT_ONCE = 20;

interface Row {
  runId: string;
  version: number;
}

/** Gives no row if another sweep has begun too recently. */
const BEGIN = `INSERT INTO workflow_sweep VALUES (1, ?1, '') ON CONFLICT (id) DO UPDATE SET swept_at = ?1
  WHERE abs(?1 - swept_at) >= ${EVERY_MS} RETURNING last_run_id AS runId`;
const WINDOW = `SELECT * FROM workflow_runs WHERE run_id > ?1 ORDER BY run_id LIMIT ${ROWS_PER_SWEEP}`;
const SUSPECTS = `SELECT run_id AS runId, version FROM (${WINDOW})
  WHERE status IN ('pending', 'running') OR expires_at < ?2 ORDER BY run_id LIMIT ${RUNS_PER_SWEEP}`;
const WINDOW_END = `SELECT run_id AS runId FROM workflow_runs WHERE run_id > ?1 ORDER BY run_id LIMIT 1 OFFSET ${ROWS_PER_SWEEP - 1}`;

async function visit({ runId, version }: Row): Promise<void> {
  try {
    if (!(await runsBinding().getByName(runId).revive())) await new D1Index(indexBinding).remove(runId, version + 1);
  } catch (error) {
    console.warn(`The sweep could not reach run ${runId}, and will try again on its next round.`, error);
  }
}

/**
 * Visits the next stretch of runs that are unfinished or overdue for deletion, and wakes those that have no alarm
 * though they are owed one. Each sweep goes on where the last one stopped.
 */
export async function sweep(scheduledTime: number): Promise<void> {
  const database = indexBinding();
  const [[start] = []] = await transact<Row>(database, [BEGIN, scheduledTime]);
  if (!start) return;
  const [suspects = [], [end] = []] = await transact<Row>(
    database,
    [SUSPECTS, start.runId, engineNow()],
    [WINDOW_END, start.runId],
  );
  const last = suspects.length === RUNS_PER_SWEEP ? suspects.at(-1) : end;
  await transact(database, ["UPDATE workflow_sweep SET last_run_id = ?", last?.runId ?? ""]);
  for (let at = 0; at < suspects.length; at += AT_ONCE) await Promise.all(suspects.slice(at, at + AT_ONCE).map(visit));
}
