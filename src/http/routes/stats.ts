import { invalid } from "../../codec/errors.ts";
import { NO_GROUP } from "../../journal/failure-group.ts";
import { counter, type FailedRun } from "../../scope/counter.ts";
import { checkWorkflow, filterQuery, toRunFilter } from "../filter.ts";
import { type StatsJson, statsReply } from "../replies.ts";
import { route } from "../route.ts";

const MOST_ERRORS = 20;

/** Each group is shown by its newest run, which comes first. */
function commonestErrors(runs: FailedRun[]): StatsJson["errors"] {
  const groups = new Map<string, StatsJson["errors"][number]>();
  for (const { runId, workflowName, failure = { name: "Unknown" } } of runs) {
    const { group = NO_GROUP } = failure;
    const key = `${group} ${workflowName}`;
    const error = groups.get(key) ?? { ...failure, group, workflowName, runId, count: 0 };
    error.count++;
    groups.set(key, error);
  }
  return [...groups.values()].sort((a, b) => b.count - a.count).slice(0, MOST_ERRORS);
}

/** A count under a misspelt filter looks just like a right one. */
function refuseUnknownFilters({ url }: Request): void {
  const known = Object.keys(filterQuery.shape);
  const unknown = [...new URL(url).searchParams.keys()].find((name) => !known.includes(name));
  if (unknown) throw invalid(`There is no filter ${JSON.stringify(unknown)}. Give any of: ${known.join(", ")}.`);
}

const getStats = route({
  name: "getStats",
  summary: "Count runs by status, time and workflow, and group their errors",
  method: "GET",
  path: "/stats",
  query: filterQuery,
  reply: statsReply,
  async handle({ request, query }) {
    refuseUnknownFilters(request);
    const filter = toRunFilter(query);
    await checkWorkflow(filter.workflowName);
    const { series, failedRuns, ...totals } = await counter().survey(filter);
    return {
      ...totals,
      series: series.map(({ at, counts }) => ({ at: new Date(at).toISOString(), counts })),
      errors: commonestErrors(failedRuns),
      errorSample: failedRuns.length < totals.counts.failed ? failedRuns.length : undefined,
    };
  },
});

export const statsRoutes = [getStats];
