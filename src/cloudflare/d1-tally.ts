// A tally: the runs in a span of time, counted by status for each slot of time and for each workflow.
import type { RunFilter } from "../journal/filter.ts";
import { RUN_STATUSES } from "../journal/views.ts";
import { allOf, hasOwnIndex, type Selection, select } from "./d1-filter.ts";
import type { Statement } from "./d1-schema.ts";

/** From a minute to a year. Each is a multiple of those before it, so narrow slots add up to wide ones exactly. */
const WIDTHS_IN_MINUTES = [1, 5, 15, 60, 180, 360, 1440, 10_080, 40_320, 524_160];

/** The counts are in the order of `RUN_STATUSES`. */
export type TallyRow<Key> = [key: Key, ...counts: number[]];

export interface Tally {
  slotMs: number;
  slots: TallyRow<number>[];
  workflows: TallyRow<string>[];
}

/** The narrowest width of which `most` cover the span. */
export function widthFor(spanMs: number, most: number): number {
  const widths = WIDTHS_IN_MINUTES.map((minutes) => minutes * 60_000);
  return widths.find((width) => width * most >= spanMs) ?? Math.max(...widths);
}

/**
 * Filters that differ only in status share a tally of every status. Those that leave out completed runs, which are most,
 * are cheaper to count through the index by status.
 */
export function countedFilter({ status, ...filter }: RunFilter): RunFilter {
  const isNarrow = status?.length && !status.includes("completed") && !hasOwnIndex(filter);
  return isNarrow ? { ...filter, status: RUN_STATUSES.filter((each) => status.includes(each)) } : filter;
}

/** For a filter that `countedFilter` gave. */
export function selectCounted(filter: RunFilter): Selection {
  const isByWorkflow = filter.workflowName !== undefined && !hasOwnIndex(filter);
  return select(filter, filter.status ?? (isByWorkflow ? RUN_STATUSES : undefined));
}

function sumRows<Key>(rows: TallyRow<Key>[], groupOf: (key: Key) => Key): TallyRow<Key>[] {
  const sums = new Map<Key, number[]>();
  for (const [key, ...counts] of rows) {
    const group = groupOf(key);
    sums.set(group, sums.get(group)?.map((sum, at) => sum + (counts[at] ?? 0)) ?? counts);
  }
  return Array.from(sums, ([group, counts]) => [group, ...counts]);
}

/** None of the tallies may have wider slots than `slotMs`. */
export function addTallies(tallies: Tally[], slotMs: number): Tally {
  const slots = tallies.flatMap((tally) => tally.slots);
  const workflows = tallies.flatMap((tally) => tally.workflows);
  return { slotMs, slots: sumRows(slots, (at) => at - (at % slotMs)), workflows: sumRows(workflows, String) };
}

const columns = (each: (status: string) => string): string => RUN_STATUSES.map(each).join(", ");

const sumsBy = (key: string): string => `json((SELECT json_group_array(json_array(${key}, ${columns(String)}))
  FROM (SELECT ${key}, ${columns((status) => `sum(${status}) AS ${status}`)} FROM counted GROUP BY ${key})))`;

/** Gives one row, with the JSON of a `Tally` in `tally`. It reads every run that it counts. */
export function selectTally(filter: RunFilter, slotMs: number): Statement {
  const { from, key, range, checks } = selectCounted(filter);
  const [conditions, ...bindings] = allOf([...range, ...checks]);
  // D1 would bind the width as a real number, and the division has to be of integers.
  const sql = `WITH counted AS MATERIALIZED (SELECT ${key}.created_at / ${slotMs} * ${slotMs} AS slot, run.workflow,
    ${columns((status) => `sum(run.status = '${status}') AS ${status}`)} FROM ${from} WHERE ${conditions} GROUP BY 1, 2)
    SELECT json_object('slotMs', ${slotMs}, 'slots', ${sumsBy("slot")}, 'workflows', ${sumsBy("workflow")}) AS tally`;
  return [sql, ...bindings];
}
