// The facts that `perdure doctor` judges a Worker by.
import { indexName } from "../codec/index-space.ts";
import type { IndexFacts, Inspector } from "../scope/platform.ts";
import { bindingNames, indexBindings } from "./bindings.ts";
import { sendBatch } from "./d1-schema.ts";
import { pingObject } from "./presence.ts";
import { countShards, isFull, numbersUpTo, withShard } from "./shards.ts";

type Row = Pick<IndexFacts, "joinedAt" | "otherWorkers"> & Record<"sweptAt" | "roundBeganAt", number | null>;

const FACTS = `SELECT joined_at AS joinedAt, swept_at AS sweptAt, (SELECT count(*) - 1 FROM workflow_workers) AS otherWorkers,
  (SELECT min(began_at) FROM workflow_cursors WHERE worker = ?1 AND walk IN ('pending', 'running') AND run_id NOTNULL) AS roundBeganAt
  FROM workflow_workers WHERE worker = ?1`;

/** Each database that the Worker has or has had, and then any binding that only looks like one of them. */
async function indexNames(): Promise<string[]> {
  const count = await (async () => countShards(indexBindings()))().catch(() => 1);
  const names = numbersUpTo(count).map(indexName);
  return [...new Set([...names, ...bindingNames().filter((name) => /^WORKFLOW_INDEX_?\d+$/.test(name))])];
}

async function readIndex(name: string): Promise<IndexFacts> {
  const databases = indexBindings();
  const shard = Number(/\d+$/.exec(name)?.[0] ?? 1);
  if (name !== indexName(shard) || (shard > databases.length && bindingNames().includes(name))) {
    const next = indexName(databases.length + 1);
    throw new Error(
      `${name} is not used. Databases are numbered with no gaps, and the next must be the D1 binding ${next}.`,
    );
  }
  return withShard(databases, shard, async ({ worker, isPrimary }) => {
    const [result] = await sendBatch<Row>(databases[shard - 1] as D1Database, [[FACTS, worker]]);
    const row = result?.results[0];
    if (!row) throw new Error("The index has lost its record of this Worker. Deploy again, and it will rejoin.");
    const times = { sweptAt: row.sweptAt ?? undefined, roundBeganAt: row.roundBeganAt ?? undefined };
    return {
      ...row,
      ...times,
      worker,
      isPrimary,
      bytes: result.meta.size_after,
      isFull: await isFull(databases, shard),
    };
  });
}

export const inspector: Inspector = { pingObject, indexNames, readIndex };
