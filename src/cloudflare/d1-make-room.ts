// Only the first database can hold a custom token, and it takes no statement until it has been migrated. So when it is too
// full for either, some of its completed runs give way. Only tables and columns of the first migration are named here.
import { realRandomBytes } from "../scope/natives.ts";
import { engineNow } from "../scope/platform.ts";
import { dropRow } from "./d1-rows.ts";
import { forTablesOf, type Statement, send } from "./d1-schema.ts";
import { guestId } from "./d1-tenancy.ts";
import { type RunKey, relist, workerId } from "./presence.ts";

/** Enough to free a few pages. */
const RUNS_AT_ONCE = 40;

interface Row extends RunKey {
  version: number;
}

const COMPLETED = "FROM workflow_runs WHERE status = 'completed'";
const completedFrom = (time: string): string => `SELECT run_id AS runId, created_at AS createdAt, version, expires_at
  ${COMPLETED} AND created_at >= ${time} ORDER BY created_at LIMIT ${RUNS_AT_ONCE}`;

/** They cannot remove their own rows from a database that has yet to be migrated. */
const EXPIRED = `SELECT * FROM (${completedFrom("0")}) WHERE expires_at BETWEEN 1 AND ?`;
/** From any point in time, so that runs which cannot move, such as another Worker's, are not in the way for ever. */
const MOVABLE = `SELECT * FROM (${completedFrom(
  `(SELECT min(created_at) ${COMPLETED}) * (1 - ?1) + (SELECT max(created_at) ${COMPLETED}) * ?1 - 1`,
)}) WHERE expires_at IS NOT 0`;

/** Drops the rows of runs that have expired, and of some that move to the database `to`. Returns whether there were any. */
export async function makeRoom(first: D1Database, to: number | undefined): Promise<boolean> {
  const guest = await guestId(first, workerId());
  const own = ([sql, ...bindings]: Statement): Statement => [forTablesOf(guest, sql), ...bindings];
  const point = (realRandomBytes(1)[0] ?? 0) / 256;
  const [expired = [], movable = []] = await send<Row>(first, own([EXPIRED, engineNow()]), own([MOVABLE, point]));
  const leaving = to === undefined ? expired : [...expired, ...(await relist(movable, to))];
  if (leaving.length === 0) return false;
  await send(first, ...leaving.flatMap(({ runId, version }) => dropRow(runId, version + 1)).map(own));
  return true;
}
