// The statements that write a run's rows. Each can be repeated, and can arrive late, without harm.
import type { IndexReport } from "../engine/ports.ts";
import { groupOf } from "../journal/failure-group.ts";
import { idBaseAt } from "../journal/ids.ts";
import type { Statement } from "./d1-schema.ts";
import type { Tenancy } from "./d1-tenancy.ts";
import type { RunKey } from "./presence.ts";

const TOKENS_PER_STATEMENT = 5000;
/** Versions this close together are of runs that were created in the same millisecond, and so of one run. */
const VERSIONS_PER_MS = idBaseAt(1);

/** What `stalled` holds. Its partial index also finds the runs that still owe a call, with no row for any other. */
export const ATTENTION = { none: 0, stalled: 1, owesOthers: 2 } as const;

/** In `worker`: the run is not the primary's. The row stays, for the Worker whose it is. */
export const DISOWNED = "";

const IS_CURRENT = "(SELECT version FROM workflow_runs WHERE run_id = ?1) = ?2";

/** Removes the attribute rows of a version before ?2, except those that the summary ?3 still has. */
const DROP_OLD_ATTRIBUTES = `DELETE FROM workflow_attributes WHERE (key, value, created_at, run_id) IN (
  SELECT old.key, old.value, run.created_at, run.run_id FROM workflow_runs AS run, json_each(run.summary, '$.attributes') AS old
  WHERE run.run_id = ?1 AND run.version < ?2 AND NOT EXISTS (
    SELECT 1 FROM json_each(?3, '$.attributes') AS new
    WHERE new.key = old.key AND new.value = old.value AND run.created_at = json_extract(?3, '$.createdAt')))`;

const UPSERT_RUN = `INSERT INTO workflow_runs
  (run_id, version, summary, workflow, status, stalled, created_at, expires_at, worker, code_version)
  VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (run_id) DO UPDATE SET version = excluded.version,
  summary = excluded.summary, status = excluded.status, stalled = excluded.stalled, expires_at = excluded.expires_at,
  worker = excluded.worker, code_version = excluded.code_version
  WHERE excluded.version > version`;

/** Setting created_at in the upsert would rewrite its index on every report, and only a reused id changes it. */
const DROP_EARLIER_RUN = "DELETE FROM workflow_runs WHERE run_id = ?1 AND version < ?2 AND created_at <> ?3";

const ADD_ATTRIBUTES = `INSERT OR IGNORE INTO workflow_attributes (key, value, created_at, run_id)
  SELECT key, value, json_extract(?3, '$.createdAt'), ?1 FROM json_each(?3, '$.attributes') WHERE ${IS_CURRENT}`;

/**
 * A claim above ?2 was made after this was drawn up. One below ?4 was made by an earlier run of the same id, and is left
 * alone unless that run's row shows it to be this Worker's.
 */
const DROP_DEAD_TOKENS = `DELETE FROM workflow_tokens WHERE run_id = ?1 AND claim <= ?2
  AND claim NOT IN (SELECT value FROM json_each(?3)) AND (claim > ?4 OR claim > (
    SELECT created_at * ${VERSIONS_PER_MS} FROM workflow_runs WHERE run_id = ?1 AND (worker = ?5 OR version > ?4)))`;

const ADD_TOKENS = `INSERT OR REPLACE INTO workflow_tokens (token, run_id, claim)
  SELECT json_extract(value, '$.token'), ?1, json_extract(value, '$.claim') FROM json_each(?3) WHERE ${IS_CURRENT}`;

/** The row that a build without tenancy wrote for a guest's run, whose versions lie above ?2 and up to ?3. */
const IS_LEFT_BEHIND = `run.run_id = ?1 AND run.version > ?2 AND run.version <= ?3
  AND run.created_at * ${VERSIONS_PER_MS} < ?2 + ${VERSIONS_PER_MS} AND ifnull(run.worker, '') = ''`;
const DROP_LEFT_ATTRIBUTES = `DELETE FROM primary_attributes WHERE (key, value, created_at, run_id) IN (
  SELECT old.key, old.value, run.created_at, run.run_id FROM primary_runs AS run, json_each(run.summary, '$.attributes') AS old
  WHERE ${IS_LEFT_BEHIND})`;
const DROP_LEFT_RUN = `DELETE FROM primary_runs AS run WHERE ${IS_LEFT_BEHIND}`;

/** They are copied and not moved, since such a build may still be looking them up. */
const COPY_LEFT_TOKENS = `INSERT OR IGNORE INTO workflow_tokens (token, run_id, claim)
  SELECT token, run_id, claim FROM primary_tokens WHERE run_id = ?1 AND claim > ?2 AND claim <= ?3`;
const DROP_LEFT_TOKENS = `DELETE FROM primary_tokens WHERE run_id = ?1 AND claim > ?2 AND claim <= ?3
  AND claim NOT IN (SELECT value FROM json_each(?4))`;

type RunRow = Pick<IndexReport, "summary" | "version" | "owesOthers">;

export function writeRun({ worker, isPrimary }: Tenancy, { summary, version, owesOthers }: RunRow): Statement[] {
  const { runId, workflowName, status, stalled, createdAt, attributes, failure } = summary;
  // A run that still owes a call looks overdue, so that the sweep of any build visits it.
  const expiresAt = owesOthers ? 0 : (summary.expiresAt ?? null);
  const attention = ATTENTION[stalled ? "stalled" : owesOthers ? "owesOthers" : "none"];
  const codeVersion = summary.version ?? null;
  const json = JSON.stringify({ ...summary, failure: failure && { ...failure, group: groupOf(failure) } });
  const statements: Statement[] = [
    [DROP_OLD_ATTRIBUTES, runId, version, json],
    [DROP_EARLIER_RUN, runId, version, createdAt],
    [UPSERT_RUN, runId, version, json, workflowName, status, attention, createdAt, expiresAt, worker, codeVersion],
  ];
  if (Object.keys(attributes).length > 0) statements.push([ADD_ATTRIBUTES, runId, version, json]);
  if (isPrimary) return statements;
  const left = [COPY_LEFT_TOKENS, DROP_LEFT_ATTRIBUTES, DROP_LEFT_RUN];
  return [...statements, ...left.map((sql): Statement => [sql, runId, idBaseAt(createdAt), version])];
}

function dropTokens(tenancy: Tenancy, runId: string, above: number, version: number, live: number[]): Statement[] {
  const kept = JSON.stringify(live);
  const own: Statement = [DROP_DEAD_TOKENS, runId, version, kept, above, tenancy.worker];
  return tenancy.isPrimary ? [own] : [own, [DROP_LEFT_TOKENS, runId, above, version, kept]];
}

export function writeReport(tenancy: Tenancy, report: IndexReport): Statement[] {
  const { summary, version, newTokens, liveClaims } = report;
  const { runId, createdAt } = summary;
  const statements = [
    ...dropTokens(tenancy, runId, idBaseAt(createdAt), version, liveClaims),
    ...writeRun(tenancy, report),
  ];
  for (let at = 0; at < newTokens.length; at += TOKENS_PER_STATEMENT) {
    statements.push([ADD_TOKENS, runId, version, JSON.stringify(newTokens.slice(at, at + TOKENS_PER_STATEMENT))]);
  }
  return statements;
}

/** Drops a run's row and its attributes, if they are of a version before this. */
export function dropRow(runId: string, version: number): Statement[] {
  return [
    [DROP_OLD_ATTRIBUTES, runId, version, "{}"],
    ["DELETE FROM workflow_runs WHERE run_id = ? AND version < ?", runId, version],
  ];
}

/** For a database in which the run is not, or no longer, listed. Only its tokens that are still held stay there. */
export function vacate(tenancy: Tenancy, { runId, createdAt }: RunKey, version: number, live: number[]): Statement[] {
  return [...dropTokens(tenancy, runId, idBaseAt(createdAt), version, live), ...dropRow(runId, version + 1)];
}

export function removeRun(tenancy: Tenancy, runId: string, version: number): Statement[] {
  const above = version - VERSIONS_PER_MS;
  const left = tenancy.isPrimary ? [] : [DROP_LEFT_ATTRIBUTES, DROP_LEFT_RUN];
  return [
    ...dropTokens(tenancy, runId, above, version, []),
    ...dropRow(runId, version),
    ...left.map((sql): Statement => [sql, runId, above, version]),
  ];
}

/** Records whose an unmarked row is, unless it has been replaced meanwhile. */
export function markRun({ runId, createdAt }: RunKey, worker: string): Statement {
  const sql = "UPDATE workflow_runs SET worker = ? WHERE run_id = ? AND created_at = ? AND worker IS NULL";
  return [sql, worker, runId, createdAt];
}
