import { invalid } from "../codec/errors.ts";
import type { Claim } from "../engine/ports.ts";
import type { Page, PageRequest } from "../engine/protocol.ts";
import type { RunFilter } from "../journal/filter.ts";
import { isRunId } from "../journal/ids.ts";
import { RUN_STATUSES, type RunStatus, type RunSummary } from "../journal/views.ts";
import type { Directory, SearchQuery, SearchResult, VersionCount } from "../scope/platform.ts";
import { adoptNext, disownStrangers, withinAllowance } from "./d1-adoption.ts";
import { allOf, hasOwnIndex, select } from "./d1-filter.ts";
import type { Statement } from "./d1-schema.ts";
import { searchTables } from "./d1-search.ts";
import { findHolder, tokenOfKey } from "./d1-tokens.ts";
import { readPersistently, type Tables } from "./database.ts";
import type { RunKey } from "./presence.ts";

const DEFAULT_LIMIT = 20;
/** How often a page is read again after runs in it turned out to be another Worker's. */
const MOST_REREADS = 2;

function selectUnfinished(): Statement {
  const { from, range, checks } = select({}, ["pending", "running"]);
  const [conditions, ...bindings] = allOf([...range, ...checks]);
  return [`SELECT code_version AS version, count(*) AS runs FROM ${from} WHERE ${conditions} GROUP BY 1`, ...bindings];
}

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

function selectRuns(
  filter: RunFilter,
  { cursor, limit, order }: PageRequest & { limit: number },
  status?: RunStatus,
): Statement {
  const { from, key, range, checks } = select(filter, status && [status]);
  const [direction, beyond] = order === "asc" ? ["ASC", ">"] : ["DESC", "<"];
  if (cursor !== undefined) {
    const [runId, createdAt] = parseCursor(cursor, /^\d{1,15}$/);
    // Of two bounds on one side, SQLite seeks to the first.
    range.unshift([`(${key}.created_at, ${key}.run_id) ${beyond} (?, ?)`, Number(createdAt), runId]);
  }
  const [conditions, ...bindings] = allOf([...range, ...checks]);
  const sql = `SELECT run.run_id AS runId, run.created_at AS createdAt, run.summary, run.worker FROM ${from}
    WHERE ${conditions} ORDER BY ${key}.created_at ${direction}, ${key}.run_id ${direction} LIMIT ?`;
  return [sql, ...bindings, limit + 1];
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
    const page = { ...rest, limit };
    const isByStatus = !hasOwnIndex(filter) && (filter.status || filter.workflowName !== undefined);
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
      return tables.transact<VersionCount>(selectUnfinished());
    });
    return counts;
  }
}
