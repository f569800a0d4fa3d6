// A build without tenancy writes to the primary's tables, whichever Worker it is, and leaves its rows unmarked. Here the
// primary finds out which of those rows are not its own, and a guest fetches those that are.
import { engineNow } from "../scope/platform.ts";
import { newRound, readCursors, saveCursor } from "./d1-cursors.ts";
import { DISOWNED, markRun, writeRun } from "./d1-rows.ts";
import type { Statement } from "./d1-schema.ts";
import type { Tables } from "./database.ts";
import { type RunKey, sortByOwner } from "./presence.ts";

/** Objects that are asked for one list or one sweep. */
export const MOST_ASKED = 40;
const ROWS_PER_STEP = 200;
/** A run's first report comes after its creation, so the walk goes over the latest runs again. */
const REPORT_LAG_MS = 60_000;
const WALK = "adoption";

const NEXT_ROWS = `SELECT run_id AS runId, created_at AS createdAt, ifnull(worker, '') = '' AS isUnclaimed
  FROM primary_runs INDEXED BY primary_runs_by_time WHERE (created_at, run_id) > (?, ?)
  ORDER BY created_at, run_id LIMIT ${ROWS_PER_STEP}`;

const LEFT_ROWS = `SELECT summary, version, expires_at AS expiresAt FROM json_each(?) AS wanted CROSS JOIN primary_runs
  ON run_id = wanted.value ->> 0 AND created_at = wanted.value ->> 1 WHERE ifnull(worker, '') = ''`;

interface LeftRow {
  summary: string;
  version: number;
  expiresAt: number | null;
}

/** Cuts rows off before the first that would be one object too many to ask. */
export function withinAllowance<Row>(rows: Row[], needsAsking: (row: Row) => boolean): Row[] {
  const excess = rows.filter(needsAsking)[MOST_ASKED];
  return excess === undefined ? rows : rows.slice(0, rows.indexOf(excess));
}

/** For the primary. Asks these runs' objects, records the answers, and gives the runs that are not its own. */
export async function disownStrangers<Row extends RunKey>(tables: Tables, unmarked: Row[]): Promise<Row[]> {
  if (unmarked.length === 0) return [];
  const { own, others } = await sortByOwner(unmarked);
  const marks = [...own.map((run) => markRun(run, tables.worker)), ...others.map((run) => markRun(run, DISOWNED))];
  // The answers hold even if a full database cannot record them.
  if (marks.length > 0) await tables.transact(...marks).catch(() => {});
  return others;
}

/** For a guest. The statements that move whatever the primary's tables have on these runs of its own. */
export async function adopt(tables: Tables, own: RunKey[]): Promise<Statement[]> {
  if (own.length === 0) return [];
  const keys = JSON.stringify(own.map(({ runId, createdAt }) => [runId, createdAt]));
  const [rows = []] = await tables.transact<LeftRow>([LEFT_ROWS, keys]);
  return rows.flatMap(({ summary, version, expiresAt }) =>
    writeRun(tables, { summary: JSON.parse(summary), version, owesOthers: expiresAt === 0 }),
  );
}

async function walkOn(tables: Tables): Promise<void> {
  const cursor = (await readCursors(tables)).get(WALK) ?? newRound(WALK, engineNow());
  type Row = RunKey & { isUnclaimed: 0 | 1 };
  const [next = []] = await tables.transact<Row>([NEXT_ROWS, cursor.createdAt, cursor.runId]);
  const isUnclaimed = (row: Row): boolean => row.isUnclaimed === 1;
  const rows = withinAllowance(next, isUnclaimed);
  const statements = await adopt(tables, (await sortByOwner(rows.filter(isUnclaimed))).own);
  const last = rows.findLast(({ createdAt }) => createdAt < engineNow() - REPORT_LAG_MS);
  if (last) statements.push(saveCursor(tables, { ...cursor, ...last }));
  if (statements.length > 0) await tables.transact(...statements);
}

/** Takes a guest one step further through the primary's runs, oldest first. Whatever asked for it goes on if it fails. */
export async function adoptNext(tables: Tables): Promise<void> {
  // Builds without tenancy know only the first database.
  if (tables.isPrimary || tables.shard > 1) return;
  await walkOn(tables).catch((error) => console.warn("Looking for this Worker's older runs failed.", error));
}
