import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Page, RunJson, WorkflowJson } from "../api.ts";
import { Link } from "../kit/navigation.tsx";
import { Button, Empty, Incomplete, Loading, Problem } from "../kit/parts.tsx";
import { changed, useFiltered } from "./query.ts";
import { RunTable } from "./table.tsx";

const PAGE_RUNS = 25;
const REFRESH_MS = 2000;
/** The index is not ordered by these, so such a list may read many rows for each that it shows. */
const COSTLY = { filters: ["version", "error", "failedStep", "errorGroup"], refreshMs: 30_000 };

export const NoWorkflows = (): VNode => (
  <Empty icon="step" title="This Worker has no workflows">
    <p>
      Import a module that has a <code>"use workflow"</code> function from the Worker's entry, or give a class to{" "}
      <code>bindWorkflow</code>. If the Worker is an app's World, the runs that the app starts appear here.
    </p>
  </Empty>
);

function NoRuns({ isFiltered, workflows }: { isFiltered: boolean; workflows?: WorkflowJson[] }): VNode {
  if (isFiltered) {
    return (
      <Empty icon="search" title="No runs match">
        <Link to="/runs">Clear the filters</Link>
      </Empty>
    );
  }
  if (workflows?.length === 0) return <NoWorkflows />;
  return (
    <Empty icon="play" title="No runs yet">
      <p>
        Start one with the button above, or with <code>start(workflow, [...])</code> in your code. It appears here by
        itself.
      </p>
    </Empty>
  );
}

interface Props {
  query: URLSearchParams;
  workflows?: WorkflowJson[];
  /** Shows only so many of the latest, with no way to the others. */
  latest?: number;
  /** A job is at work on them. */
  isChanging?: boolean;
}

/** The runs that match a query, kept fresh, a page at a time. Give it the query as its key too. */
export function PagedRuns({ query, workflows, latest, isChanging }: Props): VNode {
  const [cursors, setCursors] = useState<string[]>([]);
  const paged = changed(query, { limit: String(latest ?? PAGE_RUNS), cursor: cursors.at(-1) });
  const everyMs = COSTLY.filters.some((name) => query.has(name)) && !isChanging ? COSTLY.refreshMs : REFRESH_MS;
  const { data: page, error } = useFiltered<Page<RunJson>>("/runs", paged, { everyMs });
  const isPaged = !latest && (cursors.length > 0 || page?.hasMore);
  return (
    <>
      <Problem error={error} isRetrying={error?.status !== 400} />
      <Incomplete of={page} />
      {!page && !error && <Loading />}
      {page?.data.length === 0 && <NoRuns isFiltered={!latest && query.size > 0} workflows={workflows} />}
      {page && page.data.length > 0 && <RunTable runs={page.data} />}
      {isPaged && (
        <nav class="pager" aria-label="Pages">
          <span class="muted">Page {cursors.length + 1}</span>
          <Button disabled={cursors.length === 0} onClick={() => setCursors(cursors.slice(0, -1))}>
            Newer
          </Button>
          <Button disabled={!page?.hasMore} onClick={() => setCursors([...cursors, page?.cursor ?? ""])}>
            Older
          </Button>
        </nav>
      )}
    </>
  );
}
