// A release that knows only one database reports every run to the first. After a rollback to one, a run that is listed in
// another has a twin there. The newer of the two rows belongs in the run's own database, and the sweep puts it there.
import { dropRow, writeRun } from "./d1-rows.ts";
import type { RunKey } from "./presence.ts";
import { type Databases, numbersUpTo, withShard } from "./shards.ts";

const ROWS = `SELECT run_id AS runId, summary, version, expires_at AS expiresAt FROM json_each(?) AS wanted
  CROSS JOIN workflow_runs ON run_id = wanted.value ->> 0 AND created_at = wanted.value ->> 1`;

interface Row {
  runId: string;
  summary: string;
  version: number;
  expiresAt: number | null;
}

async function joinPairs(databases: Databases, shard: number, other: number, runs: RunKey[]): Promise<void> {
  const keys = JSON.stringify(runs.map(({ runId, createdAt }) => [runId, createdAt]));
  const rowsIn = async (each: number): Promise<Row[]> =>
    (await withShard(databases, each, (tables) => tables.transact<Row>([ROWS, keys]))).flat();
  const found = await rowsIn(other);
  if (found.length === 0) return;
  const twins = other === 1 ? found : (await rowsIn(1)).filter((row) => found.some(({ runId }) => runId === row.runId));
  if (twins.length === 0) return;
  await withShard(databases, Math.max(shard, other), (tables) =>
    tables.transact(
      ...twins.flatMap(({ summary, version, expiresAt }) =>
        writeRun(tables, { summary: JSON.parse(summary), version, owesOthers: expiresAt === 0 }),
      ),
    ),
  );
  await withShard(databases, 1, (tables) =>
    tables.transact(...twins.flatMap(({ runId, version }) => dropRow(runId, version + 1))),
  );
}

/** For these runs of one database. The sweep goes on if it fails. */
export async function joinTwins(databases: Databases, shard: number, runs: RunKey[]): Promise<void> {
  if (runs.length === 0) return;
  const others = shard === 1 ? numbersUpTo(databases.length).slice(1) : [1];
  await Promise.allSettled(others.map((other) => joinPairs(databases, shard, other, runs)));
}
