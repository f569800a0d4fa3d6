import type { StatsJson } from "../api.ts";
import type { Loaded } from "../kit/loading.ts";
import { changed, PERIODS, useFiltered } from "../runs/query.ts";

/** Counting reads the rows of recent runs, so the more there are, the less often it is done. */
const REFRESH_MS = { least: 3000, perRun: 10, most: 60_000 };

const MOST_BARS = 62;

export type Counts = StatsJson["counts"];

export interface Bar {
  from: number;
  to: number;
  counts: Counts;
}

/** In the order in which a chart stacks them. */
export const STATUSES = ["completed", "failed", "cancelled", "running", "pending"] as const;

export const totalOf = (counts: Counts | undefined): number =>
  STATUSES.reduce((sum, status) => sum + (counts?.[status] ?? 0), 0);

/** Of the runs that came to an end by themselves. */
export function failureRate({ failed, completed }: Counts): string {
  const percent = (100 * failed) / (failed + completed || 1);
  if (failed > 0 && percent < 0.1) return "<0.1%";
  return `${completed > 0 ? Math.min(99.9, Number(percent.toFixed(1))) : percent}%`;
}

/** Neighbouring buckets are joined until the bars are wide enough to point at. */
export function barsOf({ series, bucketMs }: StatsJson): Bar[] {
  const barMs = bucketMs * Math.ceil(series.length / MOST_BARS);
  const groups = Map.groupBy(series, ({ at }) => Date.parse(at) - (Date.parse(at) % barMs));
  return [...groups].map(([from, buckets]) => {
    const sums = STATUSES.map((status) => [status, buckets.reduce((sum, { counts }) => sum + counts[status], 0)]);
    return { from, to: from + barMs, counts: Object.fromEntries(sums) };
  });
}

/** The times in an address, or else the last day. */
export function periodIn(query: URLSearchParams): URLSearchParams {
  const [createdAfter, createdBefore, last] = ["createdAfter", "createdBefore", "last"].map(
    (name) => query.get(name) ?? "",
  );
  const recent = Object.keys(PERIODS).find((each) => each === last) ?? "24h";
  return changed(new URLSearchParams(), createdAfter ? { createdAfter, createdBefore } : { last: recent });
}

const everyMs = ({ data }: Loaded<StatsJson>): number =>
  Math.min(REFRESH_MS.most, REFRESH_MS.least + REFRESH_MS.perRun * totalOf(data?.counts));

export const useStats = (query: URLSearchParams): Loaded<StatsJson> => useFiltered("/stats", query, { everyMs });
