// Looks a word up by seeking in the indexes that lists need anyway, so the cost does not grow with the runs.
import type { SearchQuery, SearchResult } from "../scope/platform.ts";
import type { Tables } from "./database.ts";

const MOST_KEYS = 200;
const VALUES_PER_KEY = 5;
/** Sorts after whatever can follow a prefix. */
const LAST = "char(1114111)";

/** A row that has yet to be proved this Worker's is left out. */
const IS_OWN = "(run.worker = ?1 OR (run.worker IS NULL AND run.created_at < ?2))";

const RUNS_BY_ID = `SELECT summary FROM json_each(?3) AS id CROSS JOIN workflow_runs AS run ON run.run_id = id.value
  WHERE ${IS_OWN} LIMIT ?4`;

const RUNS_BY_PREFIX = `SELECT summary FROM workflow_runs AS run WHERE run_id >= ?3 AND run_id < ?3 || ${LAST}
  AND ${IS_OWN} ORDER BY run_id DESC LIMIT ?4`;

const nextValue = (key: string, prefix: string, bound: string): string => `(SELECT min(tag.value)
  FROM workflow_attributes AS tag WHERE tag.key = ${key} AND tag.value ${bound} AND tag.value < ${prefix} || ${LAST})`;

/** Skips from each key to the next, and within a key from each matching value to the next. */
const ATTRIBUTES = `WITH RECURSIVE keys (key) AS (
    SELECT min(key) FROM workflow_attributes UNION ALL
    SELECT (SELECT min(key) FROM workflow_attributes WHERE key > keys.key) FROM keys WHERE key IS NOT NULL LIMIT ${MOST_KEYS}),
  found (key, prefix, value, place) AS (
    SELECT keys.key, word.value, ${nextValue("keys.key", "word.value", ">= word.value")}, 1
      FROM keys, json_each(?3) AS word WHERE keys.key NOT IN ('$parentRunId', '$rootRunId') UNION ALL
    SELECT key, prefix, ${nextValue("found.key", "found.prefix", "> found.value")}, place + 1
      FROM found WHERE value IS NOT NULL AND place < ${VALUES_PER_KEY})
  SELECT DISTINCT key, value FROM found WHERE EXISTS (
    SELECT 1 FROM workflow_attributes AS tag CROSS JOIN workflow_runs AS run ON run.run_id = tag.run_id
    WHERE tag.key = found.key AND tag.value = found.value AND ${IS_OWN})
  ORDER BY length(value), value, key LIMIT ?4`;

export async function searchTables(tables: Tables, query: SearchQuery): Promise<SearchResult> {
  const { runIds, idPrefix, valuePrefixes, limit } = query;
  const owner = [tables.worker, tables.trustsBefore];
  const [named = [], begun = [], attributes = []] = await tables.transact<Record<"summary" | "key" | "value", string>>(
    [RUNS_BY_ID, ...owner, JSON.stringify(runIds), limit],
    [RUNS_BY_PREFIX, ...owner, idPrefix ?? null, limit],
    [ATTRIBUTES, ...owner, JSON.stringify(valuePrefixes), limit],
  );
  const summaries = new Set([...named, ...begun].map(({ summary }) => summary));
  return { runs: [...summaries].slice(0, limit).map((summary) => JSON.parse(summary)), attributes };
}
