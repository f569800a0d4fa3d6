import { counter, type FailedRun } from "../../scope/counter.ts";
import { filterQuery, toRunFilter } from "../filter.ts";
import { type StatsJson, statsReply } from "../replies.ts";
import { route } from "../route.ts";

const MOST_ERRORS = 20;

/** Ids and amounts would make every message differ. Short numbers stay, since they may be status codes. */
const withoutIds = (message = ""): string => message.replace(/[\w-]{4,}/g, (word) => (/\d/.test(word) ? "#" : word));

/** Each group is shown by its newest run, which comes first. */
function commonestErrors(runs: FailedRun[]): StatsJson["errors"] {
  const groups = new Map<string, StatsJson["errors"][number]>();
  for (const { runId, workflowName, failure = { name: "Unknown" } } of runs) {
    const key = JSON.stringify([workflowName, failure.name, failure.stepName, withoutIds(failure.message)]);
    const group = groups.get(key) ?? { ...failure, workflowName, runId, count: 0 };
    group.count++;
    groups.set(key, group);
  }
  return [...groups.values()].sort((a, b) => b.count - a.count).slice(0, MOST_ERRORS);
}

const getStats = route({
  name: "getStats",
  summary: "Count runs by status, time and workflow, and group their errors",
  method: "GET",
  path: "/stats",
  query: filterQuery,
  reply: statsReply,
  async handle({ query }) {
    const { series, failedRuns, ...totals } = await counter().survey(toRunFilter(query));
    return {
      ...totals,
      series: series.map(({ at, counts }) => ({ at: new Date(at).toISOString(), counts })),
      errors: commonestErrors(failedRuns),
      errorSample: failedRuns.length < totals.counts.failed ? failedRuns.length : undefined,
    };
  },
});

export const statsRoutes = [getStats];
