// A filter of runs as SQL, for lists and counts alike.
import { OWN_WORKFLOWS } from "../client/own-workflows.ts";
import { NO_GROUP } from "../journal/failure-group.ts";
import { checkFilter, type RunFilter } from "../journal/filter.ts";
import type { RunStatus } from "../journal/views.ts";
import { ATTENTION, DISOWNED } from "./d1-rows.ts";
import type { Statement } from "./d1-schema.ts";

type Condition = Statement;

export interface Selection {
  /** Where the rows come from. A run's own row is called `run`. */
  from: string;
  /** The table whose created_at and run_id give their order. */
  key: string;
  /** These pick a range of an index. */
  range: Condition[];
  /** These are tried on each row in it. */
  checks: Condition[];
}

const IS_IN_GROUP = `run.status = 'failed' AND ifnull(run.summary ->> '$.failure.group', '${NO_GROUP}') = ?`;

const isInStep = (end: string): Condition => [
  "substr('//' || (run.summary ->> '$.failure.stepName'), -length(?)) = ?",
  end,
  end,
];

const isIn = (column: string, values: readonly string[], not = ""): Condition => [
  `${column} ${not} IN (${values.map(() => "?")})`,
  ...values,
];

export function allOf(conditions: Condition[]): Condition {
  return [conditions.map(([sql]) => sql).join(" AND ") || "TRUE", ...conditions.flatMap(([, ...bindings]) => bindings)];
}

function sourceOf(filter: RunFilter, statuses: readonly RunStatus[] | undefined): Omit<Selection, "checks"> {
  const { workflowName, stalled, attributes: [attribute] = [] } = filter;
  const runs = (index: string) => ({ from: `workflow_runs AS run INDEXED BY workflow_runs_${index}`, key: "run" });
  if (statuses) {
    const range = [isIn("run.status", statuses)];
    if (workflowName === undefined) return { ...runs("by_status"), range };
    return { ...runs("by_workflow"), range: [...range, ["run.workflow = ?", workflowName]] };
  }
  if (attribute) {
    const from = "workflow_attributes AS tag CROSS JOIN workflow_runs AS run ON run.run_id = tag.run_id";
    return { from, key: "tag", range: [["tag.key = ? AND tag.value = ?", ...attribute]] };
  }
  return stalled ? { ...runs("stalled"), range: [["stalled"]] } : { ...runs("by_time"), range: [] };
}

/** Whether the runs are best found by something other than their status, workflow or time. */
export const hasOwnIndex = ({ attributes = [], stalled }: RunFilter): boolean => attributes.length > 0 || !!stalled;

/** With `statuses`, the rows come from those ranges of an index by status, and are in order only within each. */
export function select(filter: RunFilter, statuses?: readonly RunStatus[]): Selection {
  const { workflowName, status, stalled, version, createdAfter, createdBefore, attributes = [] } = filter;
  checkFilter(filter);
  const { from, key, range } = sourceOf(filter, statuses);
  if (createdAfter !== undefined) range.push([`${key}.created_at >= ?`, createdAfter]);
  if (createdBefore !== undefined) range.push([`${key}.created_at < ?`, createdBefore]);
  const checks: Condition[] = [["run.worker IS NOT ?", DISOWNED]];
  if (workflowName === undefined) checks.push(isIn("run.workflow", OWN_WORKFLOWS, "NOT"));
  else if (!statuses) checks.push(["run.workflow = ?", workflowName]);
  if (status && !statuses) checks.push(isIn("run.status", [...new Set(status)]));
  if (stalled !== undefined) checks.push([`stalled ${stalled ? "=" : "<>"} ?`, ATTENTION.stalled]);
  // After a rollback, a build that knows no versions rewrites the summary and leaves the column, which may be out of date.
  if (version === null) checks.push(["run.summary ->> '$.version' IS NULL"]);
  else if (version !== undefined) checks.push(["run.code_version = ?", version]);
  if (filter.error !== undefined) checks.push(["run.summary ->> '$.failure.name' = ?", filter.error]);
  if (filter.failedStep !== undefined) checks.push(isInStep(`//${filter.failedStep}`));
  if (filter.errorGroup !== undefined) checks.push([IS_IN_GROUP, filter.errorGroup]);
  for (const attribute of attributes.slice(key === "tag" ? 1 : 0)) {
    const match = "key = ? AND value = ? AND created_at = run.created_at AND run_id = run.run_id";
    checks.push([`EXISTS (SELECT 1 FROM workflow_attributes WHERE ${match})`, ...attribute]);
  }
  return { from, key, range, checks };
}
