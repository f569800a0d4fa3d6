// Which runs the sweep looks at. Each walk is a range of an index that lists need anyway, so none costs a run a row.
import { retentionMs } from "../client/start.ts";
import { engineNow } from "../scope/platform.ts";
import type { Cursor } from "./d1-cursors.ts";
import { ATTENTION, DISOWNED } from "./d1-rows.ts";
import type { Tables } from "./database.ts";
import type { RunKey } from "./presence.ts";

/** Of a range in which few runs need a visit. */
const ROWS_PER_FIRING = 100;

export interface Candidate extends RunKey {
  version: number;
  worker: string | null;
  isWanted: 0 | 1;
}

export interface Walk {
  name: string;
  index: string;
  range: string;
  /** Picks from the range. Without it, every run there is visited. */
  only?: string;
  /** The range begins here. */
  from?: number;
}

/** Runs from before this time are past the Worker's usual retention, if they ended soon after they began. */
function usualCutoff(now: number): number {
  try {
    return now - (retentionMs(undefined) ?? now);
  } catch {
    // A bad WORKFLOW_RETENTION is reported by start(), and must not stop the sweep.
    return 0;
  }
}

export function walks(): Walk[] {
  const now = Math.floor(engineNow());
  const cutoff = Math.floor(usualCutoff(now));
  const isOverdue = `expires_at < ${now} AND stalled = ${ATTENTION.none}`;
  return [
    { name: "owing", index: "stalled", range: "stalled", only: `stalled = ${ATTENTION.owesOthers}` },
    { name: "pending", index: "by_status", range: "status = 'pending'" },
    { name: "running", index: "by_status", range: "status = 'running'" },
    { name: "expired", index: "by_time", range: `created_at < ${cutoff}`, only: isOverdue },
    // For runs with a shorter retention of their own. An index by expiry would find them sooner, at a row for every run.
    { name: "recent", index: "by_time", range: "TRUE", only: isOverdue, from: cutoff },
  ];
}

export interface Stretch {
  /** The runs to visit, in order. */
  runs: Candidate[];
  /** Where the walk stands once they have been visited. */
  end: Pick<Cursor, "createdAt" | "runId">;
}

/** The next part of a walk, with at most `allowance` runs to visit. */
export async function nextStretch(tables: Tables, walk: Walk, cursor: Cursor, allowance: number): Promise<Stretch> {
  const { index, range, only, from = 0 } = walk;
  const sql = `SELECT run_id AS runId, created_at AS createdAt, version, worker, ifnull(${only ?? "TRUE"}, 0) AS isWanted
    FROM workflow_runs INDEXED BY workflow_runs_${index} WHERE ${range} AND (created_at, run_id) > (?, ?)
    ORDER BY created_at, run_id LIMIT ?`;
  const after = cursor.createdAt < from ? [from, ""] : [cursor.createdAt, cursor.runId];
  const limit = only ? Math.max(allowance, ROWS_PER_FIRING) : allowance;
  const [rows = []] = await tables.transact<Candidate>([sql, ...after, limit]);
  const wanted = rows.filter(({ isWanted, worker }) => isWanted && worker !== DISOWNED);
  const last = wanted.length > allowance ? wanted[allowance - 1] : rows[limit - 1];
  return { runs: wanted.slice(0, allowance), end: { createdAt: last?.createdAt ?? 0, runId: last?.runId ?? null } };
}
