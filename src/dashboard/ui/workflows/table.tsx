import type { VNode } from "preact";
import { type StatsJson, type WorkflowJson, workflowPath } from "../api.ts";
import { splitName } from "../format.ts";
import { Link } from "../kit/navigation.tsx";
import { type Counts, failureRate, STATUSES, totalOf } from "../overview/stats.ts";
import { listPath, withQuery } from "../runs/query.ts";
import { Schedules } from "./schedules.tsx";

export interface WorkflowRow extends Pick<WorkflowJson, "id" | "name" | "schedules"> {
  counts?: Counts;
}

/** Those that the Worker has and those that only runs name, busiest first. */
export function rowsOf(workflows: WorkflowJson[], stats: StatsJson | undefined): WorkflowRow[] {
  const rows = new Map<string, WorkflowRow>(workflows.map((workflow) => [workflow.id, workflow]));
  for (const { workflowName: id, counts } of stats?.workflows ?? []) {
    rows.set(id, { id, name: splitName(id).name, ...rows.get(id), counts });
  }
  return [...rows.values()].sort((a, b) => totalOf(b.counts) - totalOf(a.counts));
}

const Shares = ({ counts }: { counts?: Counts }): VNode => (
  <span class="shares" aria-hidden="true">
    {STATUSES.map((each) =>
      counts?.[each] ? <i key={each} class={`is-${each}`} style={{ flexGrow: counts[each] }} /> : null,
    )}
  </span>
);

export function WorkflowTable({ rows, period }: { rows: WorkflowRow[]; period: URLSearchParams }): VNode {
  return (
    <table class="table workflows">
      <thead>
        <tr>
          {["Workflow", "Runs", "Failed"].map((heading) => (
            <th key={heading}>{heading}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map(({ id, name, schedules, counts }) => (
          <tr key={id}>
            <td>
              <Link class="row-link" to={withQuery(workflowPath(id), period)} title={id}>
                {name}
              </Link>{" "}
              <small>{splitName(id).module}</small>
              {schedules && <Schedules crons={schedules} isBrief />}
            </td>
            <td>
              <div>
                <Shares counts={counts} />
                {totalOf(counts).toLocaleString()}
              </div>
            </td>
            <td>
              {counts?.failed ? (
                <Link class="failures" to={listPath(period, { workflow: id, status: "failed" })}>
                  {counts.failed.toLocaleString()} <small>({failureRate(counts)})</small>
                </Link>
              ) : (
                <span class="muted">0</span>
              )}
            </td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
