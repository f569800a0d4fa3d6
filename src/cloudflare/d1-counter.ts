// Adds up the counts of every database.
import type { RunFilter } from "../journal/filter.ts";
import { RUN_STATUSES, type RunStatus } from "../journal/views.ts";
import { type Counter, type Counts, type FailedRun, type RunCounts, totalOf } from "../scope/counter.ts";
import { realNow } from "../scope/natives.ts";
import { adoptNext } from "./d1-adoption.ts";
import { type Census, MOST_BUCKETS, takeCensus } from "./d1-census.ts";
import { allOf, hasOwnIndex, select } from "./d1-filter.ts";
import { addTallies, type TallyRow, widthFor } from "./d1-tally.ts";
import type { Tables } from "./database.ts";
import { type Databases, readAll } from "./shards.ts";

const PATIENCE_MS = 20_000;
const TIMEOUT_MS = 30_000;
const MOST_FAILED_RUNS = 500;
/** Among more matches than this, the failed ones are found sooner by their status. */
const MANY_MATCHES = 5000;

function countsOf(rows: TallyRow<unknown>[], statuses: readonly RunStatus[] = RUN_STATUSES): Counts {
  const sumOf = (status: RunStatus, place: number): number =>
    statuses.includes(status) ? rows.reduce((sum, row) => sum + Number(row[place + 1]), 0) : 0;
  return Object.fromEntries(RUN_STATUSES.map((status, place) => [status, sumOf(status, place)])) as Counts;
}

function addUp(censuses: Census[], { status }: RunFilter): Omit<RunCounts, "unavailable"> {
  const tallies = censuses.map(({ tally }) => tally);
  // A run's clock may be ahead of this one.
  const times = tallies.flatMap(({ slots }) => slots.map(([at]) => at));
  const since = Math.min(...censuses.map(({ shown }) => shown.since));
  const last = Math.max(...censuses.map(({ shown }) => shown.until - 1), ...times);
  const bucketMs = widthFor(last + 1 - since, MOST_BUCKETS);
  const { slots, workflows: rows } = addTallies(tallies, bucketMs);
  const series: RunCounts["series"] = [];
  for (let at = since - (since % bucketMs); at <= last; at += bucketMs) {
    const inBucket = slots.filter(([slot]) => slot === at);
    series.push({ at, counts: countsOf(inBucket, status) });
  }
  const workflows = rows
    .map((row) => ({ workflowName: row[0], counts: countsOf([row], status) }))
    .filter(({ counts }) => totalOf(counts) > 0)
    .sort((a, b) => totalOf(b.counts) - totalOf(a.counts) || (a.workflowName < b.workflowName ? -1 : 1));
  return { counts: countsOf(rows, status), bucketMs, series, workflows };
}

async function failedRunsIn(tables: Tables, filter: RunFilter, census: Census): Promise<FailedRun[]> {
  const counts = countsOf(census.tally.workflows);
  if (counts.failed === 0 || filter.status?.includes("failed") === false) return [];
  const isByStatus = !hasOwnIndex(filter) || totalOf(counts) > MANY_MATCHES;
  const { from, key, range, checks } = select({ ...filter, status: ["failed"] }, isByStatus ? ["failed"] : undefined);
  const [conditions, ...bindings] = allOf([...range, ...checks]);
  const sql = `SELECT run.run_id AS runId, run.created_at AS createdAt, run.workflow AS workflowName,
    run.summary -> '$.failure' AS failure FROM ${from} WHERE ${conditions} ORDER BY ${key}.created_at DESC LIMIT ?`;
  type Row = Omit<FailedRun, "failure"> & { failure: string | null };
  const [rows = []] = await tables.transact<Row>([sql, ...bindings, Math.min(counts.failed, MOST_FAILED_RUNS)]);
  return rows.map((row) => ({ ...row, failure: row.failure === null ? undefined : JSON.parse(row.failure) }));
}

export class D1Counter implements Counter {
  readonly #databases: () => Databases;

  constructor(databases: () => Databases) {
    this.#databases = databases;
  }

  #readAll<Result>(filter: RunFilter, more: (tables: Tables, census: Census) => Promise<Result>) {
    const deadline = realNow() + PATIENCE_MS;
    const read = async (tables: Tables): Promise<Result> => {
      await adoptNext(tables);
      return more(tables, await takeCensus(tables, filter, deadline));
    };
    return readAll(this.#databases(), read, { timeoutMs: TIMEOUT_MS });
  }

  async count(filter: RunFilter): Promise<RunCounts> {
    const { results, ...coverage } = await this.#readAll(filter, async (_, census) => census);
    return { ...addUp(results, filter), ...coverage };
  }

  async survey(filter: RunFilter): ReturnType<Counter["survey"]> {
    const { results, ...coverage } = await this.#readAll(filter, async (tables, census) => ({
      ...census,
      failedRuns: await failedRunsIn(tables, filter, census),
    }));
    const failedRuns = results.flatMap((result) => result.failedRuns).sort((a, b) => b.createdAt - a.createdAt);
    return { ...addUp(results, filter), ...coverage, failedRuns: failedRuns.slice(0, MOST_FAILED_RUNS) };
  }
}
