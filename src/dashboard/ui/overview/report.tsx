// How runs have gone in a period: of every workflow on the overview, and of one on its own page.
import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { NO_GROUP } from "../../../journal/failure-group.ts";
import { type Page, type RunJson, runPath, type StatsJson, type WorkflowJson } from "../api.ts";
import { nameOf, plural, splitName } from "../format.ts";
import { useApi } from "../kit/loading.ts";
import { Link } from "../kit/navigation.tsx";
import { Button, Incomplete, Loading, Notice, Problem } from "../kit/parts.tsx";
import { BulkDialog } from "../runs/bulk.tsx";
import { PagedRuns } from "../runs/paged.tsx";
import { type Changes, changed, listPath, withQuery } from "../runs/query.ts";
import { rowsOf, WorkflowTable } from "../workflows/table.tsx";
import { Chart } from "./chart.tsx";
import { type Bar, barsOf, type Counts, failureRate, STATUSES, totalOf, useStats } from "./stats.ts";

const MOST_ROWS = 5;
const STALLED = { most: 100, refreshMs: 15_000 };

function Section({ title, aside, children }: { title: string; aside?: VNode; children: ComponentChildren }): VNode {
  return (
    <section class="card section" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {aside}
      </header>
      {children}
    </section>
  );
}

function Tiles({ counts, query }: { counts: Counts; query: URLSearchParams }): VNode {
  const tiles = ["all", "completed", "failed", "running", "pending", "cancelled"] as const;
  return (
    <nav class="card tiles" aria-label="Counts">
      {tiles.map((status) => (
        <Link key={status} to={listPath(query, { status: status === "all" ? "" : status })}>
          <span class={status === "all" ? "" : `key is-${status}`}>{status === "all" ? "runs" : status}</span>{" "}
          <strong>{(status === "all" ? totalOf(counts) : counts[status]).toLocaleString()}</strong>{" "}
          {status === "failed" && counts.failed > 0 && <small>({failureRate(counts)})</small>}
        </Link>
      ))}
    </nav>
  );
}

function Charts({ stats, query }: { stats: StatsJson; query: URLSearchParams }): VNode {
  const bars = barsOf(stats);
  const pathOf = ({ from, to }: Bar, status = ""): string =>
    listPath(query, { status, last: "", createdAfter: new Date(from).toJSON(), createdBefore: new Date(to).toJSON() });
  return (
    <div class="pair">
      <Section title="Runs started">
        <Chart title="Runs started" bars={bars} statuses={STATUSES} pathOf={pathOf} />
      </Section>
      <Section title="Failures">
        <Chart title="Failures" bars={bars} statuses={["failed"]} pathOf={(bar) => pathOf(bar, "failed")} />
      </Section>
    </div>
  );
}

/** The group alone picks the runs. The name and the step are there to be read, in the list and before a retry. */
function filterOf({ workflowName: workflow, name, stepName, group }: StatsJson["errors"][number]): Changes {
  const shown = group === NO_GROUP ? {} : { error: name, failedStep: stepName };
  return { workflow, status: "failed", ...shown, errorGroup: group };
}

function Errors({ errors, query }: { errors: StatsJson["errors"]; query: URLSearchParams }): VNode {
  const [retried, retry] = useState<URLSearchParams>();
  if (errors.length === 0) return <p class="nothing">No run of this period has failed.</p>;
  return (
    <>
      <ul class="errors">
        {errors.map((error) => {
          const alike = changed(query, filterOf(error));
          return (
            <li key={error.runId}>
              <div>
                <Link to={runPath(error.runId)} title="See a run that failed with this">
                  <strong>{error.name}</strong> <bdi>{error.message}</bdi>
                </Link>
                <small>
                  <Link to={listPath(alike)}>{plural(error.count, "run")}</Link> of {nameOf(error)}
                  {error.stepName && `, in ${splitName(error.stepName).name}`}
                </small>
              </div>
              <Button icon="restart" onClick={() => retry(alike)}>
                Retry
              </Button>
            </li>
          );
        })}
      </ul>
      {retried && <BulkDialog query={retried} only="retry" onClose={() => retry(undefined)} />}
    </>
  );
}

/** However long ago they were created, since they wait for someone to act. */
function Stalled({ scope }: { scope: URLSearchParams }): VNode | null {
  const path = listPath(scope, { stalled: "true" });
  const { data } = useApi<Page<RunJson>>(`${path}&limit=${STALLED.most}`, { everyMs: STALLED.refreshMs });
  if (!data?.data.length) return null;
  const title = `${data.hasMore ? "More than " : ""}${plural(data.data.length, "run")} stalled`;
  return (
    <Notice tone="stalled" icon="warning" title={title}>
      <Link to={path}>See why</Link>
    </Notice>
  );
}

interface Props {
  period: URLSearchParams;
  workflow?: string;
  workflows?: WorkflowJson[];
}

export function Report({ period, workflow, workflows }: Props): VNode {
  const scope = changed(new URLSearchParams(), { workflow });
  const query = changed(period, { workflow });
  const { data: stats, error } = useStats(query);
  const busiest = workflow
    ? []
    : rowsOf(workflows ?? [], stats)
        .filter(({ counts }) => counts)
        .slice(0, MOST_ROWS);
  return (
    <>
      <Problem error={error} isRetrying={error?.status !== 400} />
      <Incomplete of={stats} />
      <Stalled scope={scope} />
      {!stats && !error && <Loading />}
      {stats && <Tiles counts={stats.counts} query={query} />}
      {stats && totalOf(stats.counts) > 0 && (
        <>
          <Charts stats={stats} query={query} />
          <div class="pair">
            <Section
              title="Commonest errors"
              aside={
                stats.errorSample ? <small>Among the latest {plural(stats.errorSample, "failure")}</small> : undefined
              }
            >
              <Errors errors={workflow ? stats.errors : stats.errors.slice(0, MOST_ROWS)} query={query} />
            </Section>
            {!workflow && (
              <Section
                title="Busiest workflows"
                aside={<Link to={withQuery("/workflows", period)}>All workflows</Link>}
              >
                <WorkflowTable rows={busiest} period={period} />
              </Section>
            )}
          </div>
        </>
      )}
      {(stats || error) && (
        <Section title="Latest runs" aside={<Link to={listPath(scope)}>All runs</Link>}>
          <PagedRuns query={scope} workflows={workflows} latest={workflow ? 2 * MOST_ROWS : MOST_ROWS} />
        </Section>
      )}
    </>
  );
}
