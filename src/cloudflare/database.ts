import { messageOf } from "../codec/errors.ts";
import { migrations } from "../generated/migrations.ts";

export type Statement = [sql: string, ...bindings: (string | number | null)[]];

/** The table in which `wrangler d1 migrations apply` keeps its own record, so that either can go first. */
const LEDGER =
  "CREATE TABLE IF NOT EXISTS d1_migrations (id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE, " +
  "applied_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL)";

const migrated = new WeakSet<D1Database>();

async function send<Row>(database: D1Database, statements: Statement[]): Promise<Row[][]> {
  const results = await database.batch<Row>(
    statements.map(([sql, ...bindings]) => database.prepare(sql).bind(...bindings)),
  );
  return results.map((result) => result.results);
}

async function migrate(database: D1Database): Promise<void> {
  const [, applied = []] = await send<{ name: string }>(database, [[LEDGER], ["SELECT name FROM d1_migrations"]]);
  for (const { name, statements } of migrations) {
    if (applied.some((row) => row.name === name)) continue;
    const batch: Statement[] = [
      ["INSERT INTO d1_migrations (name) VALUES (?)", name],
      ...statements.map((sql): Statement => [sql]),
    ];
    // The name is unique, so of two Workers that get here together, the second changes nothing.
    await send(database, batch).catch((error) => {
      if (!messageOf(error).includes("d1_migrations.name")) throw error;
    });
  }
  migrated.add(database);
}

/** Runs statements as one transaction and gives each one's rows. The schema is brought up to date on first use. */
export async function transact<Row = never>(database: D1Database, ...statements: Statement[]): Promise<Row[][]> {
  if (!migrated.has(database)) await migrate(database);
  try {
    return await send(database, statements);
  } catch (error) {
    // The database has been emptied since, as tests do.
    if (!messageOf(error).includes("no such table")) throw error;
    await migrate(database);
    return send(database, statements);
  }
}
