import { invalid } from "../codec/errors.ts";
import type { Claim } from "../engine/ports.ts";
import type { Page, PageRequest } from "../engine/protocol.ts";
import { isRunId } from "../journal/ids.ts";
import { RUN_STATUSES, type RunStatus, type RunSummary } from "../journal/views.ts";
import type { Directory, RunFilter } from "../scope/platform.ts";
import { FIND_TOKEN } from "./d1-index.ts";
import { type Statement, transact } from "./database.ts";

const DEFAULT_LIMIT = 20;
const MOST_ATTRIBUTES = 16;

type Condition = Statement;

/** A cursor is a run id, a dot, and the rest of the list's key. */
function parseCursor(cursor: string, pattern: RegExp): [runId: string, rest: string] {
  const [runId, ...pieces] = cursor.split(".");
  const rest = pieces.join(".");
  if (isRunId(runId) && pattern.test(rest)) return [runId, rest];
  throw invalid("The cursor is not one that this list gave out. Leave it out to start again.");
}

function toPage<Item>(items: Item[], limit: number, cursorOf: (item: Item) => string): Page<Item> {
  const data = items.slice(0, limit);
  const last = data.at(-1);
  return { data, cursor: last ? cursorOf(last) : null, hasMore: items.length > limit };
}

/** Where the rows come from, in order. `key` is the table whose created_at and run_id give that order. */
function sourceOf(filter: RunFilter, status: RunStatus | undefined): { from: string; key: string; where: Condition[] } {
  const [attribute] = filter.attributes ?? [];
  const runs = (index: string) => ({ from: `workflow_runs AS run INDEXED BY workflow_runs_${index}`, key: "run" });
  if (attribute) {
    const from = "workflow_attributes AS tag CROSS JOIN workflow_runs AS run ON run.run_id = tag.run_id";
    return { from, key: "tag", where: [["tag.key = ? AND tag.value = ?", ...attribute]] };
  }
  if (status === undefined) return { ...runs(filter.stalled ? "stalled" : "by_time"), where: [] };
  return {
    ...runs(filter.workflowName === undefined ? "by_status" : "by_workflow"),
    where: [["run.status = ?", status]],
  };
}

function selectRuns(
  filter: RunFilter,
  { cursor, limit, order }: PageRequest & { limit: number },
  status?: RunStatus,
): Statement {
  const { from, key, where } = sourceOf(filter, status);
  const [direction, beyond] = order === "asc" ? ["ASC", ">"] : ["DESC", "<"];
  if (cursor !== undefined) {
    const [runId, createdAt] = parseCursor(cursor, /^\d{1,15}$/);
    where.push([`(${key}.created_at, ${key}.run_id) ${beyond} (?, ?)`, Number(createdAt), runId]);
  }
  if (filter.workflowName !== undefined) where.push(["run.workflow = ?", filter.workflowName]);
  if (filter.status && !status)
    where.push(["run.status IN (SELECT value FROM json_each(?))", JSON.stringify(filter.status)]);
  if (filter.stalled !== undefined) where.push([filter.stalled ? "stalled" : "NOT stalled"]);
  if (filter.createdAfter !== undefined) where.push([`${key}.created_at >= ?`, filter.createdAfter]);
  if (filter.createdBefore !== undefined) where.push([`${key}.created_at < ?`, filter.createdBefore]);
  for (const attribute of filter.attributes?.slice(1) ?? []) {
    const match = "key = ? AND value = ? AND created_at = run.created_at AND run_id = run.run_id";
    where.push([`EXISTS (SELECT 1 FROM workflow_attributes WHERE ${match})`, ...attribute]);
  }
  const conditions = where.map(([sql]) => sql).join(" AND ") || "TRUE";
  const sql = `SELECT run.summary FROM ${from} WHERE ${conditions} ORDER BY ${key}.created_at ${direction}, ${key}.run_id ${direction} LIMIT ?`;
  return [sql, ...where.flatMap(([, ...bindings]) => bindings), limit + 1];
}

/** The index as its readers see it. Every page is a range of some index, so its cost does not grow with the table. */
export class D1Directory implements Directory {
  readonly #database: () => D1Database;

  constructor(database: () => D1Database) {
    this.#database = database;
  }

  async findToken(token: string): Promise<Claim | undefined> {
    const [rows] = await transact<Claim>(this.#database(), [FIND_TOKEN, token]);
    return rows?.[0];
  }

  async listTokens({ cursor, limit = DEFAULT_LIMIT, order }: PageRequest): Promise<Page<Claim & { token: string }>> {
    const [direction, beyond, start] = order === "desc" ? ["DESC", "<", "~"] : ["ASC", ">", ""];
    const sql = `SELECT token, run_id AS runId, claim FROM workflow_tokens INDEXED BY workflow_tokens_by_run
      WHERE (run_id, token) ${beyond} (?, ?) ORDER BY run_id ${direction}, token ${direction} LIMIT ?`;
    const after = cursor === undefined ? [start, ""] : parseCursor(cursor, /./s);
    const [rows = []] = await transact<Claim & { token: string }>(this.#database(), [sql, ...after, limit + 1]);
    return toPage(rows, limit, ({ runId, token }) => `${runId}.${token}`);
  }

  async listRuns(filter: RunFilter, { limit = DEFAULT_LIMIT, ...rest }: PageRequest): Promise<Page<RunSummary>> {
    if ((filter.attributes?.length ?? 0) > MOST_ATTRIBUTES)
      throw invalid(`Filter by at most ${MOST_ATTRIBUTES} attributes.`);
    const page = { ...rest, limit };
    const isByStatus =
      !filter.attributes?.length && !filter.stalled && (filter.status || filter.workflowName !== undefined);
    // Each status is a range of its own, so each is read apart and the pages are merged.
    const statuses = isByStatus
      ? RUN_STATUSES.filter((status) => filter.status?.includes(status) ?? true)
      : [undefined];
    const statements = statuses.map((status) => selectRuns(filter, page, status));
    const rows = statements.length === 0 ? [] : await transact<{ summary: string }>(this.#database(), ...statements);
    const sign = page.order === "asc" ? 1 : -1;
    const runs = rows
      .flat()
      .map(({ summary }): RunSummary => JSON.parse(summary))
      .sort((a, b) => sign * (a.createdAt - b.createdAt || (a.runId < b.runId ? -1 : 1)));
    return toPage(runs, limit, ({ runId, createdAt }) => `${runId}.${createdAt}`);
  }
}
