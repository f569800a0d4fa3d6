// Saved tallies, which keep counting cheap. Runs are cut into blocks by time of creation, and a block's row holds its tally
// for each filter that has been asked for. A trigger wipes that row when one of its runs changes, whichever build
// changes it, so a saved tally is never stale. Runs pay no row for this: nothing is saved or kept up until someone counts.
import { toHex, toUtf8 } from "../codec/bytes.ts";
import type { RunFilter } from "../journal/filter.ts";
import type { Statement } from "./d1-schema.ts";
import { selectTally, type Tally } from "./d1-tally.ts";
import type { Tables } from "./database.ts";

const RUNS_PER_BLOCK = 2000;
/** D1 takes one query at a time, so none should hold up reports and claims for long. */
export const BLOCKS_PER_QUERY = 50;
/** Past this, a block's tallies are dropped to make room for the filters that are still in use. */
const MOST_CHARACTERS = 64 * 1024;

/** The runs that were created from `since` up to, but not at, `until`. */
export interface Span {
  since: number;
  until: number;
}

export interface Block extends Span {
  tally?: Tally;
}

const trigger = (event: string, row: string): Statement => [
  `CREATE TRIGGER IF NOT EXISTS workflow_tallies_on_${event} AFTER ${event} ON workflow_runs BEGIN
    UPDATE workflow_tallies SET tallies = NULL WHERE tallies NOTNULL
    AND until = (SELECT min(until) FROM workflow_tallies WHERE until > ${row}.created_at); END`,
];

/** A block begins where the one before it ends. */
const SET_UP: Statement[] = [
  ["CREATE TABLE IF NOT EXISTS workflow_tallies (until INTEGER PRIMARY KEY, tallies TEXT)"],
  ["DELETE FROM workflow_tallies"],
  trigger("insert", "new"),
  trigger("update", "new"),
  trigger("delete", "old"),
];

/** An expression. The table is worth nothing without all three triggers. */
export const IS_SET_UP = "(SELECT count(*) = 4 FROM sqlite_master WHERE name GLOB 'workflow_tallies*')";

const DROP_EXPIRED = "DELETE FROM workflow_tallies WHERE until <= (SELECT min(created_at) FROM workflow_runs)";

const CUT = `WITH RECURSIVE cuts (place, until) AS (
    SELECT 0, ifnull((SELECT max(until) FROM workflow_tallies), 0) UNION ALL
    SELECT place + 1, (SELECT created_at + 1 FROM workflow_runs INDEXED BY workflow_runs_by_time
      WHERE created_at >= until ORDER BY created_at LIMIT 1 OFFSET ${RUNS_PER_BLOCK - 1})
    FROM cuts WHERE until NOTNULL AND place < ${BLOCKS_PER_QUERY * 4})
  INSERT INTO workflow_tallies (until) SELECT until FROM cuts WHERE place > 0 AND until NOTNULL RETURNING until`;

const READ = "SELECT until, tallies -> ? AS tally FROM workflow_tallies WHERE until BETWEEN ? AND ? ORDER BY until";

const BEGINS_AT = "ifnull((SELECT max(until) FROM workflow_tallies WHERE until < ?), 0) = ?";

/** Its span goes to the next block, whose tallies still hold. */
const DROP_IF_EMPTY = `DELETE FROM workflow_tallies WHERE until = ? AND ${BEGINS_AT}
  AND NOT EXISTS (SELECT 1 FROM workflow_runs WHERE created_at >= ? AND created_at < ?)`;

/** Where a block keeps this filter's tally. */
export async function pathOf({ createdAfter: _, createdBefore: __, ...rest }: RunFilter): Promise<string> {
  const fields = Object.entries(rest).filter(([, value]) => value !== undefined);
  const text = JSON.stringify(fields.sort(([a], [b]) => (a < b ? -1 : 1)));
  return `$.f${toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", toUtf8(text)), 0, 16))}`;
}

export async function setUp(tables: Tables): Promise<void> {
  await tables.transact(...SET_UP);
}

/** Makes blocks of the runs that have come since the last. Returns whether there may be more to cut. */
export async function cutBlocks(tables: Tables): Promise<boolean> {
  const [, cut = []] = await tables.transact([DROP_EXPIRED], [CUT]);
  return cut.length >= BLOCKS_PER_QUERY * 4;
}

/** Those that lie wholly within the span, in order and with no gaps. */
export async function readBlocks(tables: Tables, path: string, { since, until }: Span): Promise<Block[]> {
  const [rows = []] = await tables.transact<{ until: number; tally: string | null }>([READ, path, since, until]);
  const blocks = rows.map(({ until, tally }, at) => ({
    since: rows[at - 1]?.until ?? 0,
    until,
    tally: tally === null ? undefined : JSON.parse(tally),
  }));
  return since > 0 ? blocks.slice(1) : blocks;
}

/** Counts and saves in one statement, so that no change can come between. A block that has gone gives no tally. */
export async function fillBlocks(
  tables: Tables,
  { filter, path }: { filter: RunFilter; path: string },
  blocks: (Span & { slotMs: number })[],
): Promise<Block[]> {
  const fills = blocks.map(({ since, until, slotMs }): Statement => {
    const [tally, ...bindings] = selectTally({ ...filter, createdAfter: since, createdBefore: until }, slotMs);
    const sql = `UPDATE workflow_tallies SET tallies = json_set(iif(length(tallies) < ${MOST_CHARACTERS}, tallies, '{}'),
      ?, json((${tally}))) WHERE until = ? AND ${BEGINS_AT} RETURNING tallies -> ? AS tally`;
    return [sql, path, ...bindings, until, until, since, path];
  });
  const drops = blocks.map(({ since, until }): Statement => [DROP_IF_EMPTY, until, until, since, since, until]);
  const results = await tables.transact<{ tally: string }>(...fills, ...drops);
  return blocks.map(({ since, until }, at) => {
    const [row] = results[at] ?? [];
    return { since, until, tally: row && JSON.parse(row.tally) };
  });
}
