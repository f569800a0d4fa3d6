// A release that knows only one database reports every run to the first. After a rollback to one, a run that is listed in
// another has a twin there. A run that is changing database also has two rows for a moment, and only the run knows which
// of them is about to go. So the sweep touches neither, and asks the run to report again.
import { type RunKey, relist } from "./presence.ts";
import { type Databases, numbersUpTo, withShard } from "./shards.ts";

const LISTED = `SELECT run_id AS runId, created_at AS createdAt FROM json_each(?) AS wanted
  CROSS JOIN workflow_runs ON run_id = wanted.value ->> 0 AND created_at = wanted.value ->> 1`;

/** For these runs of one database. The sweep goes on if it fails. */
export async function joinTwins(databases: Databases, shard: number, runs: RunKey[]): Promise<void> {
  if (runs.length === 0 || databases.length === 1) return;
  const keys = JSON.stringify(runs.map(({ runId, createdAt }) => [runId, createdAt]));
  async function joinWith(other: number): Promise<void> {
    const [twins = []] = await withShard(databases, other, (tables) => tables.transact<RunKey>([LISTED, keys]));
    await relist(twins, Math.max(shard, other));
  }
  await Promise.allSettled((shard === 1 ? numbersUpTo(databases.length).slice(1) : [1]).map(joinWith));
}
