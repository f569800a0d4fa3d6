import type { VNode } from "preact";
import { workflowPath } from "../api.ts";
import { splitName } from "../format.ts";
import { Icon } from "../kit/icon.tsx";
import { Link, useTitle } from "../kit/navigation.tsx";
import { Facts, Id, Incomplete, Loading, Notice, Problem } from "../kit/parts.tsx";
import { Report } from "../overview/report.tsx";
import { periodIn, useStats } from "../overview/stats.ts";
import { NoWorkflows } from "../runs/paged.tsx";
import { PeriodSelect } from "../runs/period.tsx";
import { StartButton } from "../runs/start.tsx";
import { Schedules } from "./schedules.tsx";
import { useWorkflows } from "./state.ts";
import { rowsOf, WorkflowTable } from "./table.tsx";

export function WorkflowsPage({ query }: { query: URLSearchParams }): VNode {
  const period = periodIn(query);
  const workflows = useWorkflows();
  const stats = useStats(period);
  const rows = workflows.data && (stats.data || stats.error) && rowsOf(workflows.data.data, stats.data);
  const error = workflows.error ?? stats.error;
  useTitle("Workflows");
  return (
    <>
      <div class="heading">
        <h1>Workflows</h1>
        <div class="actions">
          <PeriodSelect path="/workflows" query={period} isRequired />
        </div>
      </div>
      <Problem error={error} isRetrying />
      <Incomplete of={stats.data} />
      <div class="card">
        {!rows && !error && <Loading />}
        {rows && (rows.length > 0 ? <WorkflowTable rows={rows} period={period} /> : <NoWorkflows />)}
      </div>
    </>
  );
}

export function WorkflowPage({ id, query }: { id: string; query: URLSearchParams }): VNode {
  const period = periodIn(query);
  const workflows = useWorkflows().data?.data;
  const workflow = workflows?.find((each) => each.id === id);
  const { name, module } = splitName(id);
  const facts = {
    Kind: workflow?.style === "classes" ? "Class" : "Function",
    Module: module,
    Schedules: workflow?.schedules ? <Schedules crons={workflow.schedules} /> : "None",
  };
  useTitle(name);
  return (
    <>
      <div class="heading">
        <div>
          <nav class="crumbs" aria-label="Breadcrumbs">
            <Link to="/workflows">Workflows</Link>
            <Icon name="chevron" />
            <Id what="the workflow's id" id={id} />
          </nav>
          <h1>{name}</h1>
        </div>
        <div class="actions">
          <PeriodSelect path={workflowPath(id)} query={period} isRequired />
          {workflow && <StartButton workflows={workflows} preferred={id} />}
        </div>
      </div>
      {workflow && (
        <section class="card summary">
          <Facts facts={facts} />
        </section>
      )}
      {workflows && !workflow && (
        <Notice tone="pending" icon="warning" title="This workflow is not in the Worker's code">
          <p>
            It has been removed, or is in an app that uses the Worker as its World. Any runs that it has had are below.
          </p>
        </Notice>
      )}
      <Report period={period} workflow={id} />
    </>
  );
}
