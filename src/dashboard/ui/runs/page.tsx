import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Page, WorkflowJson } from "../api.ts";
import { useApi } from "../kit/loading.ts";
import { Link, useTitle } from "../kit/navigation.tsx";
import { Button, Empty } from "../kit/parts.tsx";
import { Filters } from "./filters.tsx";
import { PagedRuns } from "./paged.tsx";
import { StartDialog } from "./start.tsx";

const WORKFLOWS_REFRESH_MS = 15_000;

function NoRuns({ isFiltered, hasNoWorkflows }: { isFiltered: boolean; hasNoWorkflows: boolean }): VNode {
  if (isFiltered) {
    return (
      <Empty icon="search" title="No runs match">
        <Link to="">Clear the filters</Link>
      </Empty>
    );
  }
  return hasNoWorkflows ? (
    <Empty icon="step" title="This Worker has no workflows">
      <p>
        Import a module that has a <code>"use workflow"</code> function from the Worker's entry, or give a class to{" "}
        <code>bindWorkflow</code>.
      </p>
    </Empty>
  ) : (
    <Empty icon="play" title="No runs yet">
      <p>
        Start one with the button above, or with <code>start(workflow, [...])</code> in your code. It appears here by
        itself.
      </p>
    </Empty>
  );
}

export function RunsPage({ query }: { query: URLSearchParams }): VNode {
  const [isStarting, setStarting] = useState(false);
  const { data } = useApi<Page<WorkflowJson>>("/workflows", { everyMs: WORKFLOWS_REFRESH_MS });
  const workflows = data?.data ?? [];
  const filter = String(query);
  useTitle("Runs");
  return (
    <>
      <div class="heading">
        <h1>Runs</h1>
        <div class="actions">
          <Button tone="primary" icon="play" disabled={workflows.length === 0} onClick={() => setStarting(true)}>
            Start a run
          </Button>
        </div>
      </div>
      <Filters query={query} workflows={workflows} />
      <div class="card">
        <PagedRuns
          key={filter}
          filter={filter}
          empty={<NoRuns isFiltered={filter !== ""} hasNoWorkflows={data?.data.length === 0} />}
        />
      </div>
      {isStarting && (
        <StartDialog workflows={workflows} preferred={query.get("workflow")} onClose={() => setStarting(false)} />
      )}
    </>
  );
}
