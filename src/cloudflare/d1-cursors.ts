// Where a Worker's walks through its runs have got to.
import type { Statement } from "./d1-schema.ts";
import type { Tables } from "./database.ts";

export interface Cursor {
  walk: string;
  /** When the latest round began. */
  beganAt: number;
  /** The last run that has been dealt with. `runId` is empty before the first, and null once the round is over. */
  createdAt: number;
  runId: string | null;
  /** The runs that come next were tried once already, and one of them could not be reached. */
  isRetry: 0 | 1;
}

const READ = `SELECT walk, began_at AS beganAt, created_at AS createdAt, run_id AS runId, is_retry AS isRetry
  FROM workflow_cursors WHERE worker = ?`;
const SAVE = `INSERT OR REPLACE INTO workflow_cursors (worker, walk, began_at, created_at, run_id, is_retry)
  VALUES (?, ?, ?, ?, ?, ?)`;

export const newRound = (walk: string, beganAt: number): Cursor => ({
  walk,
  beganAt,
  createdAt: 0,
  runId: "",
  isRetry: 0,
});

export async function readCursors(tables: Tables): Promise<Map<string, Cursor>> {
  const [cursors = []] = await tables.transact<Cursor>([READ, tables.worker]);
  return new Map(cursors.map((cursor) => [cursor.walk, cursor]));
}

export function saveCursor({ worker }: Tables, { walk, beganAt, createdAt, runId, isRetry }: Cursor): Statement {
  return [SAVE, worker, walk, beganAt, createdAt, runId, isRetry];
}
