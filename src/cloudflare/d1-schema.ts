// The index's tables: what each Worker calls them, and how they come to exist.
import { messageOf } from "../codec/errors.ts";
import { migrations } from "../generated/migrations.ts";

export type Statement = [sql: string, ...bindings: (string | number | null)[]];

/** The table in which `wrangler d1 migrations apply` keeps its own record, so that either can go first. */
const LEDGER =
  "CREATE TABLE IF NOT EXISTS d1_migrations (id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE, " +
  "applied_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL)";
const APPLIED = "SELECT name FROM d1_migrations WHERE name IN (SELECT value FROM json_each(?))";

/** The start of the name of a table, or an index, of which each Worker has its own. */
const OWN_TABLE = /\bworkflow_(?=runs|attributes|tokens|queues|tallies)/g;

/**
 * Statements are written for the primary Worker's tables, and a guest's have its id in their names. `primary_runs` and
 * its like name the primary's tables whoever asks.
 */
export function forTablesOf(guest: string | undefined, sql: string): string {
  const own = guest ? sql.replace(OWN_TABLE, `workflow_${guest}_`) : sql;
  return own.replace(/\bprimary_(?=runs|attributes|tokens)/g, "workflow_");
}

export function sendBatch<Row>(database: D1Database, statements: Statement[]): Promise<D1Result<Row>[]> {
  return database.batch<Row>(statements.map(([sql, ...bindings]) => database.prepare(sql).bind(...bindings)));
}

export async function send<Row>(database: D1Database, ...statements: Statement[]): Promise<Row[][]> {
  return (await sendBatch<Row>(database, statements)).map((result) => result.results);
}

export const isSchemaMissing = (error: unknown): boolean =>
  /no such (table|column)|has no column/.test(messageOf(error));

/** Takes a missing table for one with no rows. */
export function unlessSchemaMissing(error: unknown): never[] {
  if (isSchemaMissing(error)) return [];
  throw error;
}

/** A guest's migrations are those parts of the files that concern a Worker's own tables. */
function migrationsOf(guest: string | undefined): typeof migrations {
  if (!guest) return migrations;
  return migrations.map(({ name, statements }) => ({
    name: `${guest}/${name}`,
    statements: statements.filter((sql) => sql.search(OWN_TABLE) >= 0).map((sql) => forTablesOf(guest, sql)),
  }));
}

/** Gives a row for each migration that has been applied. */
export function selectApplied(guest?: string): Statement {
  return [APPLIED, JSON.stringify(migrationsOf(guest).map(({ name }) => name))];
}

export const isUpToDate = (applied: unknown[]): boolean => applied.length === migrations.length;

/** Brings the shared tables up to date or, given a guest, that Worker's own. */
export async function migrate(database: D1Database, guest?: string): Promise<void> {
  const [, applied = []] = await send<{ name: string }>(database, [LEDGER], selectApplied(guest));
  for (const { name, statements } of migrationsOf(guest)) {
    if (applied.some((row) => row.name === name)) continue;
    const record: Statement = ["INSERT INTO d1_migrations (name) VALUES (?)", name];
    // The name is unique, so of two Workers that get here together, the second changes nothing.
    await send(database, record, ...statements.map((sql): Statement => [sql])).catch((error) => {
      if (!messageOf(error).includes("d1_migrations.name")) throw error;
    });
  }
}
