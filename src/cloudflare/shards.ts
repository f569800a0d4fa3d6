// The databases of the index, numbered from 1. Each run is listed in one. Custom tokens and queues are all in the first.
import { WorkflowError, WorkflowWorldError } from "../codec/errors.ts";
import { indexName } from "../codec/index-space.ts";
import { realNow } from "../scope/natives.ts";
import type { Coverage } from "../scope/platform.ts";
import { withinTime } from "../scope/time-limit.ts";
import { makeRoom } from "./d1-make-room.ts";
import { crowding, isFullError, isWriteRefused, noteFailure, shardWithRoom } from "./d1-room.ts";
import { MISBOUND } from "./d1-tenancy.ts";
import { isOpen, persistently, type Tables, withTables } from "./database.ts";

/** Those that this build has. */
export type Databases = [first: D1Database, ...others: D1Database[]];

/** The platform would queue any more, and their time would run out in that queue. */
const READS_AT_ONCE = 6;
const READ_TIMEOUT_MS = 5000;
const COUNT_TIMEOUT_MS = 2000;
const RECHECK_MS = 10_000;
const TRIES_AT_MAKING_ROOM = 2;

const READ_COUNT = "SELECT ifnull(shards, 1) AS shards FROM workflow_workers WHERE worker = ?";
const RAISE_COUNT = "UPDATE workflow_workers SET shards = ?2 WHERE worker = ?1 AND ifnull(shards, 1) < ?2";
/** Needs pages that a full database does not have, and leaves nothing behind. */
const TRY_SPACE = "INSERT INTO workflow_queues VALUES (zeroblob(65536))";
const UNDO_TRY = "DELETE FROM workflow_queues WHERE id = zeroblob(65536)";

/** By first database. */
const counts = new WeakMap<D1Database, { count: number; at: number; isRecorded: boolean }>();
const fullness = new WeakMap<D1Database, { isFull: boolean; at: number }>();

export const numbersUpTo = (count: number): number[] => Array.from({ length: count }, (_, at) => at + 1);

async function recordedCount(tables: Tables, bound: number, isFresh: boolean): Promise<number> {
  const { worker, shards } = tables;
  if (shards < bound) await tables.transact([RAISE_COUNT, worker, bound]);
  const [[row] = []] = isFresh ? await tables.transact<{ shards: number }>([READ_COUNT, worker]) : [];
  tables.shards = Math.max(row?.shards ?? shards, bound);
  return tables.shards;
}

/** The most databases that any build of this Worker has had, which after a rollback is more than this one has. */
async function askCount(databases: Databases): Promise<number> {
  const [first] = databases;
  const count = await withTables(first, (tables) => recordedCount(tables, databases.length, counts.has(first)));
  counts.set(first, { count, at: realNow(), isRecorded: true });
  return count;
}

/** The same, as last heard. The first database keeps that number, and the others do not wait long for it. */
export async function countShards(databases: Databases, { isOnceEnough = false } = {}): Promise<number> {
  const [first] = databases;
  const known = counts.get(first);
  const isGood = known && ((isOnceEnough && known.isRecorded) || realNow() - known.at < RECHECK_MS);
  if (isGood && known.count >= databases.length) return known.count;
  return withinTime(askCount(databases), COUNT_TIMEOUT_MS, indexName(1)).catch(() => {
    const count = Math.max(known?.count ?? 1, databases.length);
    counts.set(first, { count, at: realNow(), isRecorded: false });
    return count;
  });
}

function databaseOf(databases: Databases, shard: number): D1Database {
  const database = databases[shard - 1];
  if (database) return database;
  throw new WorkflowWorldError(
    `The binding ${indexName(shard)} is missing. This Worker has had it before, and runs that began then are listed ` +
      "only there. Bind that database again or, if it is gone, an empty one.",
    { status: 500, code: "missing_binding" },
  );
}

/** `work` must be safe to repeat. With `needsRoom`, it has no other database to go to if this one is full. */
export async function withShard<Result>(
  databases: Databases,
  shard: number,
  work: (tables: Tables) => Promise<Result>,
  { needsRoom = false } = {},
): Promise<Result> {
  const database = databaseOf(databases, shard);
  // The first database should know of this one before a run is listed here.
  if (shard > 1) await countShards(databases, { isOnceEnough: true });
  for (let tries = 0; ; tries++) {
    try {
      return await withTables(database, work, shard);
    } catch (error) {
      if (isOutage(error)) noteFailure(database);
      const isBlocked = shard === 1 && isFullError(error) && (needsRoom || !isOpen(database));
      const mayTryAgain = isBlocked && tries < TRIES_AT_MAKING_ROOM;
      if (!mayTryAgain || !(await makeRoom(database, shardWithRoom(databases)).catch(() => false))) throw error;
    }
  }
}

/** Any other error is about the request or the whole Worker. */
const isOutage = (error: unknown): boolean =>
  !(error instanceof WorkflowError) || [MISBOUND, "missing_binding"].includes((error as WorkflowWorldError).code ?? "");

/** Only a database that is near its limit is tried. */
export async function isFull(databases: Databases, shard: number): Promise<boolean> {
  if (!crowding(databases)[shard - 1]) return false;
  const database = databaseOf(databases, shard);
  const known = fullness.get(database);
  if (known && realNow() - known.at < RECHECK_MS * 6) return known.isFull;
  const tried = withShard(databases, shard, (tables) => tables.transact([TRY_SPACE], [UNDO_TRY]));
  const isFull = await tried.then(() => false, isWriteRefused);
  fullness.set(database, { isFull, at: realNow() });
  return isFull;
}

/** A run whose database is full moves to another. If none has room, runs are going unlisted. */
async function isOutOfRoom(databases: Databases, shards: number[]): Promise<boolean> {
  for (const shard of shards) if (!(await isFull(databases, shard))) return false;
  return true;
}

async function settleInTurn<Result>(
  shards: number[],
  work: (shard: number) => Promise<Result>,
): Promise<PromiseSettledResult<Result>[]> {
  const outcomes: PromiseSettledResult<Result>[] = [];
  const waiting = shards.entries();
  async function takeTurns(): Promise<void> {
    for (const [at, shard] of waiting) outcomes[at] = (await Promise.allSettled([work(shard)]))[0];
  }
  await Promise.all(Array.from({ length: READS_AT_ONCE }, takeTurns));
  return outcomes;
}

interface ReadOptions {
  /** For each of several databases. */
  timeoutMs?: number;
  /** Other builds' databases must be known as of now. */
  isStrict?: boolean;
}

/** Asks every database, and fails only if none answers. */
export async function readAll<Result>(
  databases: Databases,
  read: (tables: Tables) => Promise<Result>,
  { timeoutMs = READ_TIMEOUT_MS, isStrict }: ReadOptions = {},
): Promise<Coverage & { results: Result[] }> {
  const count = await (isStrict ? persistently(() => askCount(databases)) : countShards(databases));
  const shards = numbersUpTo(count);
  let recorded = count;
  const readOne = (tables: Tables): Promise<Result> => {
    recorded = Math.max(recorded, tables.shards);
    return read(tables);
  };
  const outcomes = await settleInTurn(shards, (shard) => {
    const reading = persistently(() => withShard(databases, shard, readOne));
    return count === 1 ? reading : withinTime(reading, timeoutMs, indexName(shard));
  });
  const results = outcomes.flatMap((outcome) => (outcome.status === "fulfilled" ? [outcome.value] : []));
  for (const [at, outcome] of outcomes.entries()) {
    if (outcome.status === "fulfilled") continue;
    if (results.length === 0 || !isOutage(outcome.reason)) throw outcome.reason;
    console.warn(`${indexName(at + 1)} could not be read, so the answer is partial.`, outcome.reason);
  }
  const answering = shards.filter((shard) => outcomes[shard - 1]?.status === "fulfilled");
  const whole = (await isOutOfRoom(databases, answering)) ? [] : answering;
  const unavailable = numbersUpTo(recorded)
    .filter((shard) => !whole.includes(shard))
    .map(indexName);
  return unavailable.length > 0 ? { results, unavailable } : { results };
}
