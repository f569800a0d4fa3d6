// Adds up the counts of every database.
import type { RunFilter } from "../journal/filter.ts";
import { RUN_STATUSES, type RunStatus } from "../journal/views.ts";
import { type Counter, type Counts, type FailedRun, type RunCounts, totalOf } from "../scope/counter.ts";
import { adoptNext } from "./d1-adoption.ts";
import { type Census, MOST_BUCKETS, takeCensus } from "./d1-census.ts";
import { allOf, hasOwnIndex, select } from "./d1-filter.ts";
import { type TallyRow, widthFor } from "./d1-tally.ts";
import type { Tables } from "./database.ts";
import { type Databases, readAll } from "./shards.ts";

/** Longer than a census goes on for. */
const TIMEOUT_MS = 30_000;
const MOST_FAILED_RUNS = 500;
/** Among more matches than this, the failed ones are found sooner by their status. */
const MANY_MATCHES = 5000;

const noCounts = (): Counts => ({ pending: 0, running: 0, completed: 0, failed: 0, cancelled: 0 });

function sumBy<Key, Group>(
  rows: TallyRow<Key>[],
  groupOf: (key: Key) => Group,
  statuses: readonly RunStatus[],
): Map<Group, Counts> {
  const sums = new Map<Group, Counts>();
  const places = [...new Set(statuses)].map((status) => [status, RUN_STATUSES.indexOf(status) + 1] as const);
  for (const row of rows) {
    const group = groupOf(row[0]);
    const counts = sums.get(group) ?? noCounts();
    for (const [status, place] of places) counts[status] += row[place] as number;
    sums.set(group, counts);
  }
  return sums;
}

function countsIn(censuses: Census[], statuses: readonly RunStatus[] = RUN_STATUSES): Counts {
  const rows = censuses.flatMap(({ tallies }) => tallies.flatMap(({ workflows }) => workflows));
  return sumBy(rows, () => "all", statuses).get("all") ?? noCounts();
}

function seriesOf(censuses: Census[], statuses: readonly RunStatus[]): Pick<RunCounts, "bucketMs" | "series"> {
  const slots = censuses.flatMap(({ tallies }) => tallies.flatMap((tally) => tally.slots));
  const since = Math.min(...censuses.map(({ shown }) => shown.since));
  // A run's clock may be ahead of this one.
  const last = slots.reduce(
    (most, [at]) => Math.max(most, at),
    Math.max(...censuses.map(({ shown }) => shown.until - 1)),
  );
  const bucketMs = widthFor(last + 1 - since, MOST_BUCKETS);
  const bucketOf = (at: number): number => at - (at % bucketMs);
  const buckets = sumBy(slots, bucketOf, statuses);
  const series: RunCounts["series"] = [];
  for (let at = Math.min(bucketOf(since), ...buckets.keys()); at <= last; at += bucketMs) {
    series.push({ at, counts: buckets.get(at) ?? noCounts() });
  }
  return { bucketMs, series };
}

function addUp(censuses: Census[], { status = RUN_STATUSES }: RunFilter): Omit<RunCounts, "unavailable"> {
  const rows = censuses.flatMap(({ tallies }) => tallies.flatMap((tally) => tally.workflows));
  const workflows = [...sumBy(rows, String, status)]
    .map(([workflowName, counts]) => ({ workflowName, counts }))
    .filter(({ counts }) => totalOf(counts) > 0)
    .sort((a, b) => totalOf(b.counts) - totalOf(a.counts) || (a.workflowName < b.workflowName ? -1 : 1));
  return { counts: countsIn(censuses, status), ...seriesOf(censuses, status), workflows };
}

async function failedRunsIn(tables: Tables, filter: RunFilter, census: Census): Promise<FailedRun[]> {
  const counts = countsIn([census]);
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
    const read = async (tables: Tables): Promise<Result> => {
      await adoptNext(tables);
      return more(tables, await takeCensus(tables, filter));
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
