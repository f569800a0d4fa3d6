import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { useTitle } from "../kit/navigation.tsx";
import { Button } from "../kit/parts.tsx";
import { useWorkflows } from "../workflows/state.ts";
import { BulkDialog } from "./bulk.tsx";
import { Filters } from "./filters.tsx";
import { JobProgress, useJob, useJobId } from "./job.tsx";
import { PagedRuns } from "./paged.tsx";
import { changed } from "./query.ts";
import { StartButton } from "./start.tsx";

export function RunsPage({ query: address }: { query: URLSearchParams }): VNode {
  const [isActing, setActing] = useState(false);
  const workflows = useWorkflows().data?.data;
  const query = changed(address, { job: undefined });
  const job = useJob(useJobId(address.get("job")));
  useTitle("Runs");
  return (
    <>
      <div class="heading">
        <h1>Runs</h1>
        <div class="actions">
          {query.size > 0 && (
            <Button icon="stack" onClick={() => setActing(true)}>
              Act on all
            </Button>
          )}
          <StartButton workflows={workflows} preferred={query.get("workflow")} />
        </div>
      </div>
      <JobProgress loaded={job} />
      <Filters query={query} workflows={workflows ?? []} />
      <div class="card">
        <PagedRuns key={String(query)} query={query} workflows={workflows} isChanging={job.isRecent} />
      </div>
      {isActing && <BulkDialog query={query} onClose={() => setActing(false)} />}
    </>
  );
}
