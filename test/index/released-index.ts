// The index as Perdure 0.1.0 writes to it, which a deploy or a rollback puts beside today's. Never change its SQL.
import { type Statement, send as transact } from "../../src/cloudflare/d1-schema.ts";
import type { Claim, IndexReport, RunIndex } from "../../src/engine/ports.ts";

const TOKENS_PER_STATEMENT = 5000;

const IS_CURRENT = "(SELECT version FROM workflow_runs WHERE run_id = ?1) = ?2";

/** Removes the attribute rows of a version before ?2, except those that the summary ?3 still has. */
const DROP_OLD_ATTRIBUTES = `DELETE FROM workflow_attributes WHERE (key, value, created_at, run_id) IN (
  SELECT old.key, old.value, run.created_at, run.run_id FROM workflow_runs AS run, json_each(run.summary, '$.attributes') AS old
  WHERE run.run_id = ?1 AND run.version < ?2 AND NOT EXISTS (
    SELECT 1 FROM json_each(?3, '$.attributes') AS new
    WHERE new.key = old.key AND new.value = old.value AND run.created_at = json_extract(?3, '$.createdAt')))`;

const UPSERT_RUN = `INSERT INTO workflow_runs (run_id, version, summary, workflow, status, stalled, created_at, expires_at)
  VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (run_id) DO UPDATE SET version = excluded.version, summary = excluded.summary,
  status = excluded.status, stalled = excluded.stalled, expires_at = excluded.expires_at
  WHERE excluded.version > version`;

/** Setting created_at in the upsert would rewrite its index on every report, and only a reused id changes it. */
const DROP_EARLIER_RUN = "DELETE FROM workflow_runs WHERE run_id = ?1 AND version < ?2 AND created_at <> ?3";

const ADD_ATTRIBUTES = `INSERT OR IGNORE INTO workflow_attributes (key, value, created_at, run_id)
  SELECT key, value, json_extract(?3, '$.createdAt'), ?1 FROM json_each(?3, '$.attributes') WHERE ${IS_CURRENT}`;

/** A claim made after this report was drawn up has a higher number, and is left alone. */
const DROP_DEAD_TOKENS =
  "DELETE FROM workflow_tokens WHERE run_id = ?1 AND claim <= ?2 AND claim NOT IN (SELECT value FROM json_each(?3))";

const ADD_TOKENS = `INSERT OR REPLACE INTO workflow_tokens (token, run_id, claim)
  SELECT json_extract(value, '$.token'), ?1, json_extract(value, '$.claim') FROM json_each(?3) WHERE ${IS_CURRENT}`;

const CLAIM_TOKEN = `INSERT INTO workflow_tokens (token, run_id, claim) VALUES (?1, ?2, ?3)
  ON CONFLICT (token) DO UPDATE SET run_id = ?2, claim = ?3 WHERE run_id = ?4 AND claim = ?5`;

export const FIND_TOKEN = "SELECT run_id AS runId, claim FROM workflow_tokens WHERE token = ?";

/** The index as runs write to it. Every write can be repeated, and can arrive late, without harm. */
export class ReleasedIndex implements RunIndex {
  readonly #database: () => D1Database;

  constructor(database: () => D1Database) {
    this.#database = database;
  }

  async report({ summary, version, owesOthers, newTokens, liveClaims }: IndexReport): Promise<void> {
    const { runId, workflowName, status, stalled, createdAt, attributes } = summary;
    // A run that looks overdue is visited by the sweep, which is what one that still owes a call needs.
    const expiresAt = owesOthers ? 0 : (summary.expiresAt ?? null);
    const json = JSON.stringify(summary);
    const statements: Statement[] = [
      [DROP_OLD_ATTRIBUTES, runId, version, json],
      [DROP_EARLIER_RUN, runId, version, createdAt],
      [UPSERT_RUN, runId, version, json, workflowName, status, stalled ? 1 : 0, createdAt, expiresAt],
      [DROP_DEAD_TOKENS, runId, version, JSON.stringify(liveClaims)],
    ];
    if (Object.keys(attributes).length > 0) statements.push([ADD_ATTRIBUTES, runId, version, json]);
    for (let at = 0; at < newTokens.length; at += TOKENS_PER_STATEMENT) {
      statements.push([ADD_TOKENS, runId, version, JSON.stringify(newTokens.slice(at, at + TOKENS_PER_STATEMENT))]);
    }
    await transact(this.#database(), ...statements);
  }

  async remove(runId: string, version: number): Promise<void> {
    await transact(
      this.#database(),
      [DROP_OLD_ATTRIBUTES, runId, version, "{}"],
      ["DELETE FROM workflow_runs WHERE run_id = ? AND version < ?", runId, version],
      [DROP_DEAD_TOKENS, runId, version, "[]"],
    );
  }

  async claim(token: string, { runId, claim }: Claim, replacing?: Claim): Promise<Claim> {
    const [, [holder] = []] = await transact<Claim>(
      this.#database(),
      [CLAIM_TOKEN, token, runId, claim, replacing?.runId ?? null, replacing?.claim ?? null],
      [FIND_TOKEN, token],
    );
    if (!holder) throw new Error("The index has no holder for a token that was just claimed.");
    return holder;
  }
}
