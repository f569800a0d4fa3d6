// The way into an index database, for everything that reads or writes one.
import { messageOf, WorkflowError } from "../codec/errors.ts";
import { pause } from "../scope/natives.ts";
import { checkJurisdiction } from "./d1-jurisdiction.ts";
import { noteSize } from "./d1-room.ts";
import { forTablesOf, isSchemaMissing, type Statement, sendBatch } from "./d1-schema.ts";
import { settleIn, type Tenancy } from "./d1-tenancy.ts";
import { workerId } from "./presence.ts";

const READ_RETRY_DELAYS_MS = [50, 200, 800];

/** This Worker's part of one database. */
export interface Tables extends Tenancy {
  /** Runs statements as one transaction, and gives each one's rows. */
  transact<Row = never>(...statements: Statement[]): Promise<Row[][]>;
}

/** By binding, and checked against the Worker, since an isolate can outlive the `env` that it began with. */
const opened = new WeakMap<D1Database, Tables>();

async function open(database: D1Database, worker: string, shard: number): Promise<Tables> {
  await checkJurisdiction(database, worker, shard);
  const tenancy = await settleIn(database, worker, shard);
  const guest = tenancy.isPrimary ? undefined : worker;
  const renamed = ([sql, ...bindings]: Statement): Statement => [forTablesOf(guest, sql), ...bindings];
  async function transact<Row>(...statements: Statement[]): Promise<Row[][]> {
    const answers = await sendBatch<Row>(database, statements.map(renamed));
    noteSize(database, answers.at(-1)?.meta.size_after);
    return answers.map(({ results }) => results);
  }
  const tables: Tables = { ...tenancy, transact };
  opened.set(database, tables);
  return tables;
}

export const isOpen = (database: D1Database): boolean => opened.has(database);

/** The tables are made on first use. `work` must be safe to repeat. */
export async function withTables<Result>(
  database: D1Database,
  work: (tables: Tables) => Promise<Result>,
  shard = 1,
): Promise<Result> {
  const worker = workerId();
  const known = opened.get(database);
  if (known?.worker !== worker || known.shard !== shard) return work(await open(database, worker, shard));
  try {
    return await work(known);
  } catch (error) {
    // The database has been emptied since, as tests do, or restored to an earlier time.
    if (!isSchemaMissing(error)) throw error;
    return work(await open(database, worker, shard));
  }
}

/** For a caller that is waiting and has no alarm to try again from. An overloaded database is left in peace. */
export async function persistently<Result>(read: () => Promise<Result>): Promise<Result> {
  for (const delayMs of READ_RETRY_DELAYS_MS) {
    try {
      return await read();
    } catch (error) {
      if (error instanceof WorkflowError || /overloaded/i.test(messageOf(error))) throw error;
      await pause(delayMs);
    }
  }
  return read();
}

export function transact<Row = never>(database: D1Database, ...statements: Statement[]): Promise<Row[][]> {
  return withTables(database, (tables) => tables.transact<Row>(...statements));
}
