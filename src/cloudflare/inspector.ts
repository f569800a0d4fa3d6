// The facts that `perdure doctor` judges a Worker by.
import type { IndexFacts, Inspector } from "../scope/platform.ts";
import { indexBinding } from "./bindings.ts";
import { sendBatch } from "./d1-schema.ts";
import { withTables } from "./database.ts";
import { pingObject } from "./presence.ts";

type Row = Pick<IndexFacts, "joinedAt" | "otherWorkers"> & Record<"sweptAt" | "roundBeganAt", number | null>;

const FACTS = `SELECT joined_at AS joinedAt, swept_at AS sweptAt, (SELECT count(*) - 1 FROM workflow_workers) AS otherWorkers,
  (SELECT min(began_at) FROM workflow_cursors WHERE worker = ?1 AND walk IN ('pending', 'running') AND run_id NOTNULL) AS roundBeganAt
  FROM workflow_workers WHERE worker = ?1`;

function readIndex(): Promise<IndexFacts> {
  const database = indexBinding();
  return withTables(database, async ({ worker, isPrimary }) => {
    const [result] = await sendBatch<Row>(database, [[FACTS, worker]]);
    const row = result?.results[0];
    if (!row) throw new Error("The index has lost its record of this Worker. Deploy again, and it will rejoin.");
    const times = { sweptAt: row.sweptAt ?? undefined, roundBeganAt: row.roundBeganAt ?? undefined };
    return { ...row, ...times, worker, isPrimary, bytes: result.meta.size_after };
  });
}

export const inspector: Inspector = { pingObject, readIndex };
