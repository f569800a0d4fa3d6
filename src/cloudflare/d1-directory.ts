import { invalid } from "../codec/errors.ts";
import type { Claim } from "../engine/ports.ts";
import type { PageRequest } from "../engine/protocol.ts";
import type { RunFilter } from "../journal/filter.ts";
import { isRunId } from "../journal/ids.ts";
import { RUN_STATUSES, type RunStatus, type RunSummary } from "../journal/views.ts";
import {
  type Directory,
  requireWhole,
  type SearchQuery,
  type SearchResult,
  type VersionCount,
} from "../scope/platform.ts";
import { adoptNext, disownStrangers, withinAllowance } from "./d1-adoption.ts";
import { allOf, hasOwnIndex, select } from "./d1-filter.ts";
import type { Statement } from "./d1-schema.ts";
import { searchTables } from "./d1-search.ts";
import { findHolder, tokenOfKey } from "./d1-tokens.ts";
import { persistently, type Tables } from "./database.ts";
import { mergePages, type Portion } from "./merge-pages.ts";
import type { RunKey } from "./presence.ts";
import { type Databases, readAll, withShard } from "./shards.ts";

const DEFAULT_LIMIT = 20;
/** With very many databases each gives less than a page, so that all they give fits in memory. */
const MOST_ROWS_MERGED = 10_000;
/** How often a page is read again after runs in it turned out to be another Worker's. */
const MOST_REREADS = 2;

function selectUnfinished(): Statement {
  const { from, range, checks } = select({}, ["pending", "running"]);
  const [conditions, ...bindings] = allOf([...range, ...checks]);
  return [`SELECT code_version AS version, count(*) AS runs FROM ${from} WHERE ${conditions} GROUP BY 1`, ...bindings];
}

interface ListedRow extends RunKey {
  summary: string;
  version: number;
  worker: string | null;
}

/** A cursor is a run id, a dot, and the rest of the list's key. */
function parseCursor(cursor: string, pattern: RegExp): [runId: string, rest: string] {
  const [runId, ...pieces] = cursor.split(".");
  const rest = pieces.join(".");
  if (isRunId(runId) && pattern.test(rest)) return [runId, rest];
  throw invalid("The cursor is not one that this list gave out. Leave it out to start again.");
}

interface ListedToken extends Claim {
  token: string;
  /** Sorts in JavaScript as the token does in SQLite. */
  hex: string;
}

const byText = (a: string, b: string): number => (a < b ? -1 : Number(a > b));

const runOrder =
  (order: PageRequest["order"]) =>
  (a: RunKey, b: RunKey): number =>
    (order === "asc" ? 1 : -1) * (a.createdAt - b.createdAt || byText(a.runId, b.runId));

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
  const sql = `SELECT run.run_id AS runId, run.created_at AS createdAt, run.summary, run.version, run.worker FROM ${from}
    WHERE ${conditions} ORDER BY ${key}.created_at ${direction}, ${key}.run_id ${direction} LIMIT ?`;
  return [sql, ...bindings, limit + 1];
}

/** Merges the statements' rows into one page, without the runs that are another Worker's. */
async function readRuns(
  tables: Tables,
  statements: Statement[],
  { limit, order }: PageRequest & { limit: number },
): Promise<Portion<ListedRow, RunKey>> {
  const isDoubtful = ({ worker, createdAt }: ListedRow): boolean => worker === null && createdAt >= tables.trustsBefore;
  for (let rereads = 0; ; rereads++) {
    const rows = (await tables.transact<ListedRow>(...statements)).flat().sort(runOrder(order));
    const shown = withinAllowance(rows.slice(0, limit), isDoubtful);
    const strangers = await disownStrangers(tables, shown.filter(isDoubtful));
    if (strangers.length > 0 && rereads < MOST_REREADS) continue;
    const items = shown.filter((row) => !strangers.includes(row));
    return { items, upTo: rows.length > shown.length ? shown.at(-1) : undefined };
  }
}

/** The index as its readers see it. Every page is a range of some index, so its cost does not grow with the table. */
export class D1Directory implements Directory {
  readonly #databases: () => Databases;

  constructor(databases: () => Databases) {
    this.#databases = databases;
  }

  #readFirst<Result>(read: (tables: Tables) => Promise<Result>): Promise<Result> {
    return persistently(() => withShard(this.#databases(), 1, read));
  }

  findToken(token: string): Promise<Claim | undefined> {
    return this.#readFirst((tables) => findHolder(tables, token));
  }

  async listTokens({ cursor, limit = DEFAULT_LIMIT, order }: PageRequest): ReturnType<Directory["listTokens"]> {
    const [direction, beyond, start, sign] = order === "desc" ? ["DESC", "<", "~", -1] : ["ASC", ">", "", 1];
    const sql = `SELECT token, hex(token) AS hex, run_id AS runId, claim FROM workflow_tokens
      INDEXED BY workflow_tokens_by_run WHERE (run_id, token) ${beyond} (?, ?)
      ORDER BY run_id ${direction}, token ${direction} LIMIT ?`;
    const after = cursor === undefined ? [start, ""] : parseCursor(cursor, /./s);
    const { results, ...coverage } = await readAll(this.#databases(), async (tables) => {
      const [rows = []] = await tables.transact<ListedToken>([sql, ...after, limit + 1]);
      return { items: rows.slice(0, limit), upTo: rows.length > limit ? rows[limit - 1] : undefined };
    });
    const compare = (a: ListedToken, b: ListedToken): number =>
      sign * (byText(a.runId, b.runId) || byText(a.hex, b.hex));
    const { items, last, hasMore } = mergePages(results, limit, compare);
    const data = items.map(({ token, runId, claim }) => ({ token: tokenOfKey(token), runId, claim }));
    return { data, cursor: last ? `${last.runId}.${last.token}` : null, hasMore, ...coverage };
  }

  async listRuns(
    filter: RunFilter,
    { limit = DEFAULT_LIMIT, ...rest }: PageRequest,
  ): ReturnType<Directory["listRuns"]> {
    const databases = this.#databases();
    const page = { ...rest, limit: Math.min(limit, Math.ceil(MOST_ROWS_MERGED / databases.length)) };
    const isByStatus = !hasOwnIndex(filter) && (filter.status || filter.workflowName !== undefined);
    // Each status is a range of its own, so each is read apart and the pages are merged.
    const statuses = isByStatus
      ? RUN_STATUSES.filter((status) => filter.status?.includes(status) ?? true)
      : [undefined];
    const statements = statuses.map((status) => selectRuns(filter, page, status));
    if (statements.length === 0) return { data: [], cursor: null, hasMore: false };
    const { results, ...coverage } = await readAll(databases, async (tables) => {
      await adoptNext(tables);
      return readRuns(tables, statements, page);
    });
    const newestFirst = (a: ListedRow, b: ListedRow): number => b.version - a.version;
    const { items, last, hasMore } = mergePages(results, limit, runOrder(page.order), newestFirst);
    const data: RunSummary[] = items.map(({ summary }) => JSON.parse(summary));
    return { data, cursor: last ? `${last.runId}.${last.createdAt}` : null, hasMore, ...coverage };
  }

  async search(query: SearchQuery): Promise<SearchResult> {
    const { results, ...coverage } = await readAll(this.#databases(), (tables) => searchTables(tables, query));
    const distinct = <Item>(items: Item[], keyOf: (item: Item) => string): Item[] =>
      [...new Map(items.map((item) => [keyOf(item), item])).values()].slice(0, query.limit);
    const rankOf = ({ runId }: RunSummary): number => Number(!query.runIds.includes(runId));
    const runs = results
      .flatMap((result) => result.runs)
      .sort((a, b) => rankOf(a) - rankOf(b) || byText(b.runId, a.runId));
    const attributes = results.flatMap((result) => result.attributes).sort((a, b) => a.value.length - b.value.length);
    return {
      runs: distinct(runs, ({ runId }) => runId),
      attributes: distinct(attributes, JSON.stringify),
      ...coverage,
    };
  }

  async listQueues(after: string, count: number): Promise<string[]> {
    const sql = "SELECT id FROM workflow_queues WHERE id > ? ORDER BY id LIMIT ?";
    const [rows = []] = await this.#readFirst((tables) => tables.transact<{ id: string }>([sql, after, count]));
    return rows.map(({ id }) => id);
  }

  /** A deploy drops the versions that this finds no runs on, so it answers for every database or not at all. */
  async countUnfinished(): Promise<VersionCount[]> {
    const read = async (tables: Tables): Promise<VersionCount[]> => {
      await adoptNext(tables);
      return (await tables.transact<VersionCount>(selectUnfinished())).flat();
    };
    const { results } = requireWhole(await readAll(this.#databases(), read, { timeoutMs: 20_000, isStrict: true }));
    return Array.from(
      Map.groupBy(results.flat(), ({ version }) => version),
      ([version, counts]) => ({ version, runs: counts.reduce((sum, { runs }) => sum + runs, 0) }),
    );
  }
}
