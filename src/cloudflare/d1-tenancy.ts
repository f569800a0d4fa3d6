// Which tables of a database are this Worker's. That is decided once, when it first opens the database.
import { WorkflowWorldError } from "../codec/errors.ts";
import { indexName } from "../codec/index-space.ts";
import { engineNow } from "../scope/platform.ts";
import { isUpToDate, migrate, type Statement, selectApplied, send, unlessSchemaMissing } from "./d1-schema.ts";
import { type RunKey, sortByOwner } from "./presence.ts";

const SAMPLED_PER_RANGE = 8;
export const MISBOUND = "misbound";

export interface Tenancy {
  worker: string;
  /** It has the first tables, which are also the ones that builds without tenancy use. Any other Worker is a guest. */
  isPrimary: boolean;
  /** Unmarked runs that were created before this are taken for the primary's own. */
  trustsBefore: number;
  /** Which of the Worker's databases this is. */
  shard: number;
  /** In the first, how many the Worker has had. */
  shards: number;
}

type WorkerRow = Omit<Tenancy, "worker" | "isPrimary"> & { isPrimary: 1 | null };

const FIND = `SELECT is_primary AS isPrimary, trusts_before AS trustsBefore, ifnull(shard, 1) AS shard,
  ifnull(shards, 1) AS shards FROM workflow_workers WHERE worker = ?`;
const IS_GUEST = "SELECT 1 FROM workflow_workers WHERE worker = ? AND is_primary IS NULL";
const FIND_PRIMARY = "SELECT worker FROM workflow_workers WHERE is_primary = 1";

/** Ignored if the Worker has joined already, or if it asks to be the primary and another is. */
const JOIN =
  "INSERT OR IGNORE INTO workflow_workers (worker, is_primary, trusts_before, joined_at, shard) VALUES (?, ?, ?, ?, ?)";

/** From several places, so that a burst of a preview's runs does not outvote the Worker that has most of them. */
const SAMPLE = [
  "ORDER BY created_at",
  "ORDER BY created_at DESC",
  "WHERE status = 'running' ORDER BY created_at",
  "WHERE status = 'completed' AND created_at >= ((SELECT min(created_at) FROM workflow_runs) + (SELECT max(created_at) FROM workflow_runs)) / 2 ORDER BY created_at",
]
  .map((range) => `SELECT run_id AS runId, created_at AS createdAt FROM workflow_runs ${range}`)
  .map((query) => `SELECT * FROM (${query} LIMIT ${SAMPLED_PER_RANGE})`)
  .join(" UNION ");

/** A run that has expired, or was deleted while its object was being asked, says nothing about whose it was. */
const STILL_LISTED = `SELECT run_id FROM workflow_runs WHERE run_id IN (SELECT value FROM json_each(?))
  AND (expires_at IS NULL OR expires_at > ?)`;

/** The first tables go to the Worker that has at least half of a sample of their runs. Gives what it may trust. */
async function bidForPrimary(database: D1Database): Promise<number | undefined> {
  const [primary = []] = await send(database, [FIND_PRIMARY]);
  if (primary.length > 0) return undefined;
  const [sample = []] = await send<RunKey>(database, [SAMPLE]);
  if (sample.length === 0) return 0;
  const { others } = await sortByOwner(sample);
  const ids = JSON.stringify(others.map(({ runId }) => runId));
  const [strangers = []] = await send(database, [STILL_LISTED, ids, engineNow()]);
  if (strangers.length > sample.length - others.length) return undefined;
  return others.length > 0 ? 0 : Math.max(...sample.map(({ createdAt }) => createdAt)) + 1;
}

async function join(database: D1Database, worker: string, shard: number): Promise<WorkerRow> {
  const trustsBefore = await bidForPrimary(database);
  const asPrimary: Statement[] =
    trustsBefore === undefined ? [] : [[JOIN, worker, 1, trustsBefore, engineNow(), shard]];
  const asGuest: Statement = [JOIN, worker, null, 0, engineNow(), shard];
  const rows = await send<WorkerRow>(database, ...asPrimary, asGuest, [FIND, worker]);
  const row = rows.at(-1)?.[0];
  if (!row) throw new Error("The index has no record of a Worker that has just joined it.");
  return row;
}

/** For `forTablesOf`, where a database cannot be opened yet. */
export async function guestId(database: D1Database, worker: string): Promise<string | undefined> {
  const [[row] = []] = await send(database, [IS_GUEST, worker]).catch(unlessSchemaMissing);
  return row ? worker : undefined;
}

/** Taken for another, a database would list its runs twice, or hide the tokens that are held. */
function misbound(shard: number, known: number): Error {
  return new WorkflowWorldError(
    `${indexName(shard)} is bound to the database that this Worker knows as ${indexName(known)}. Each binding needs a ` +
      "database of its own, and keeps it. Check database_name and database_id in the wrangler configuration.",
    { status: 500, code: MISBOUND },
  );
}

/** A database that is ready is only read, since D1 repeats a failed read by itself and a failed write never. */
export async function settleIn(database: D1Database, worker: string, shard: number): Promise<Tenancy> {
  const look = () => send<WorkerRow>(database, [FIND, worker], selectApplied(), selectApplied(worker));
  let found = await look().catch(unlessSchemaMissing);
  if (!isUpToDate(found[1] ?? [])) found = await migrate(database).then(look);
  const { isPrimary, ...row } = found[0]?.[0] ?? (await join(database, worker, shard));
  if (row.shard !== shard) throw misbound(shard, row.shard);
  if (!isPrimary && !isUpToDate(found[2] ?? [])) await migrate(database, worker);
  return { worker, isPrimary: isPrimary === 1, ...row };
}
