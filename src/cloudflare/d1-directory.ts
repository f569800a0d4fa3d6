import { PROBE_WORKFLOW } from "../client/probe-id.ts";
import { invalid } from "../codec/errors.ts";
import type { Claim } from "../engine/ports.ts";
import type { Page, PageRequest } from "../engine/protocol.ts";
import { isRunId } from "../journal/ids.ts";
import { RUN_STATUSES, type RunStatus, type RunSummary } from "../journal/views.ts";
import type { Directory, RunFilter, SearchQuery, SearchResult, VersionCount } from "../scope/platform.ts";
import { adoptNext, disownStrangers, withinAllowance } from "./d1-adoption.ts";
import { ATTENTION, DISOWNED } from "./d1-rows.ts";
import type { Statement } from "./d1-schema.ts";
import { searchTables } from "./d1-search.ts";
import { findHolder, tokenOfKey } from "./d1-tokens.ts";
import { readPersistently, type Tables } from "./database.ts";
import type { RunKey } from "./presence.ts";

const DEFAULT_LIMIT = 20;
const MOST_ATTRIBUTES = 16;
/** How often a page is read again after runs in it turned out to be another Worker's. */
const MOST_REREADS = 2;

const COUNT_UNFINISHED = `SELECT code_version AS version, count(*) AS runs FROM workflow_runs INDEXED BY workflow_runs_by_status
  WHERE status IN ('pending', 'running') AND workflow <> ? AND worker IS NOT ? GROUP BY code_version`;

type Condition = Statement;

interface ListedRow extends RunKey {
  summary: string;
  worker: string | null;
}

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
  const { workflowName } = filter;
  where.push(workflowName === undefined ? ["run.workflow <> ?", PROBE_WORKFLOW] : ["run.workflow = ?", workflowName]);
  if (filter.status && !status)
    where.push(["run.status IN (SELECT value FROM json_each(?))", JSON.stringify(filter.status)]);
  if (filter.stalled !== undefined)
    where.push([`stalled ${filter.stalled ? "AND stalled =" : "<>"} ?`, ATTENTION.stalled]);
  // After a rollback, a build that knows no versions rewrites the summary and leaves the column, which may be out of date.
  if (filter.version === null) where.push(["run.summary ->> '$.version' IS NULL"]);
  else if (filter.version !== undefined) where.push(["run.code_version = ?", filter.version]);
  if (filter.createdAfter !== undefined) where.push([`${key}.created_at >= ?`, filter.createdAfter]);
  if (filter.createdBefore !== undefined) where.push([`${key}.created_at < ?`, filter.createdBefore]);
  for (const attribute of filter.attributes?.slice(1) ?? []) {
    const match = "key = ? AND value = ? AND created_at = run.created_at AND run_id = run.run_id";
    where.push([`EXISTS (SELECT 1 FROM workflow_attributes WHERE ${match})`, ...attribute]);
  }
  where.push(["run.worker IS NOT ?", DISOWNED]);
  const conditions = where.map(([sql]) => sql).join(" AND ");
  const sql = `SELECT run.run_id AS runId, run.created_at AS createdAt, run.summary, run.worker FROM ${from}
    WHERE ${conditions} ORDER BY ${key}.created_at ${direction}, ${key}.run_id ${direction} LIMIT ?`;
  return [sql, ...where.flatMap(([, ...bindings]) => bindings), limit + 1];
}

/** Merges the statements' rows into one page, without the runs that are another Worker's. */
async function readRuns(
  tables: Tables,
  statements: Statement[],
  { limit, order }: PageRequest & { limit: number },
): Promise<Page<RunSummary>> {
  const sign = order === "asc" ? 1 : -1;
  const isDoubtful = ({ worker, createdAt }: ListedRow): boolean => worker === null && createdAt >= tables.trustsBefore;
  for (let rereads = 0; ; rereads++) {
    const rows = (await tables.transact<ListedRow>(...statements))
      .flat()
      .sort((a, b) => sign * (a.createdAt - b.createdAt || (a.runId < b.runId ? -1 : 1)));
    const shown = withinAllowance(rows.slice(0, limit), isDoubtful);
    const strangers = await disownStrangers(tables, shown.filter(isDoubtful));
    if (strangers.length > 0 && rereads < MOST_REREADS) continue;
    const page = toPage(rows, shown.length, ({ runId, createdAt }) => `${runId}.${createdAt}`);
    return { ...page, data: shown.filter((row) => !strangers.includes(row)).map(({ summary }) => JSON.parse(summary)) };
  }
}

/** The index as its readers see it. Every page is a range of some index, so its cost does not grow with the table. */
export class D1Directory implements Directory {
  readonly #database: () => D1Database;

  constructor(database: () => D1Database) {
    this.#database = database;
  }

  async findToken(token: string): Promise<Claim | undefined> {
    return readPersistently(this.#database(), (tables) => findHolder(tables, token));
  }

  async listTokens({ cursor, limit = DEFAULT_LIMIT, order }: PageRequest): Promise<Page<Claim & { token: string }>> {
    const [direction, beyond, start] = order === "desc" ? ["DESC", "<", "~"] : ["ASC", ">", ""];
    const sql = `SELECT token, run_id AS runId, claim FROM workflow_tokens INDEXED BY workflow_tokens_by_run
      WHERE (run_id, token) ${beyond} (?, ?) ORDER BY run_id ${direction}, token ${direction} LIMIT ?`;
    const after = cursor === undefined ? [start, ""] : parseCursor(cursor, /./s);
    const [rows = []] = await readPersistently(this.#database(), (tables) =>
      tables.transact<Claim & { token: string }>([sql, ...after, limit + 1]),
    );
    const page = toPage(rows, limit, ({ runId, token }) => `${runId}.${token}`);
    return { ...page, data: page.data.map((row) => ({ ...row, token: tokenOfKey(row.token) })) };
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
    if (statements.length === 0) return { data: [], cursor: null, hasMore: false };
    return readPersistently(this.#database(), async (tables) => {
      await adoptNext(tables);
      return readRuns(tables, statements, page);
    });
  }

  async search(query: SearchQuery): Promise<SearchResult> {
    return readPersistently(this.#database(), (tables) => searchTables(tables, query));
  }

  async listQueues(after: string, count: number): Promise<string[]> {
    const [rows = []] = await readPersistently(this.#database(), (tables) =>
      tables.transact<{ id: string }>([
        "SELECT id FROM workflow_queues WHERE id > ? ORDER BY id LIMIT ?",
        after,
        count,
      ]),
    );
    return rows.map(({ id }) => id);
  }

  async countUnfinished(): Promise<VersionCount[]> {
    const [counts = []] = await readPersistently(this.#database(), async (tables) => {
      await adoptNext(tables);
      return tables.transact<VersionCount>([COUNT_UNFINISHED, PROBE_WORKFLOW, DISOWNED]);
    });
    return counts;
  }
}
