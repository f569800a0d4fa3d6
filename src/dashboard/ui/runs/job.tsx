// How far a bulk job has got.
import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import { BULK_WORKFLOW } from "../../../client/own-workflows.ts";
import { type BulkJobJson, type Page, post, type RunJson, runPath } from "../api.ts";
import { plural } from "../format.ts";
import { type Loaded, useApi, useNow } from "../kit/loading.ts";
import { Link } from "../kit/navigation.tsx";
import { Button, Notice, Problem } from "../kit/parts.tsx";

const REFRESH_MS = 1000;
const DISCOVERY_MS = 15_000;
const INDEX_LAG_MS = 5000;

const VERBS: Record<BulkJobJson["action"], [doing: string, done: string]> = {
  retry: ["Retrying", "Retried"],
  restart: ["Restarting", "Restarted"],
  cancel: ["Cancelling", "Cancelled"],
  upgrade: ["Upgrading", "Upgraded"],
  delete: ["Deleting", "Deleted"],
};

export const isUnderWay = (job: BulkJobJson | undefined): boolean =>
  job?.status === "pending" || job?.status === "running";

/** `isRecent` says that the index may still be hearing of what the job has done. */
export function useJob(runId: string | null): Loaded<BulkJobJson> & { isRecent: boolean } {
  const everyMs = ({ data, error }: Loaded<BulkJobJson>): number | undefined =>
    (error ? error.status !== 404 : isUnderWay(data)) ? REFRESH_MS : undefined;
  const loaded = useApi(runId ? `/runs/bulk/${encodeURIComponent(runId)}` : undefined, { everyMs });
  const busyAt = useRef(0);
  if (isUnderWay(loaded.data)) busyAt.current = Date.now();
  const isRecent = Date.now() < busyAt.current + INDEX_LAG_MS;
  useNow(isRecent);
  return { ...loaded, isRecent };
}

/** The one in the address or else the latest that was seen under way, whoever started it. */
export function useJobId(given: string | null): string | null {
  const path = given ? undefined : `/runs?workflow=${BULK_WORKFLOW}&status=pending,running&limit=1`;
  const found = useApi<Page<RunJson>>(path, { everyMs: DISCOVERY_MS }).data?.data[0]?.runId;
  const seen = useRef<string | null>(null);
  seen.current = given ?? found ?? seen.current;
  return seen.current;
}

function titleOf(job: BulkJobJson): string {
  const { action, status, total, done } = job;
  const [doing, past] = VERBS[action];
  if (isUnderWay(job))
    return total === undefined ? `${doing} runs…` : `${doing}: ${done.toLocaleString()} of ${plural(total, "run")}`;
  return `${past} ${plural(done, "run")}${status === "completed" ? "" : ", and then stopped"}`;
}

function Refusals({ failed, failures }: BulkJobJson): VNode {
  return (
    <details open={failed <= 3}>
      <summary>
        {plural(failed, "run")} stayed as before{failed > failures.length && `. The first ${failures.length}:`}
      </summary>
      {failures.map(({ runId, reason }) => (
        <div key={runId} class="refusal">
          <Link to={runPath(runId)}>
            <code>{runId}</code>
          </Link>
          <pre>{reason}</pre>
        </div>
      ))}
    </details>
  );
}

export function JobProgress({ loaded: { data: job, error } }: { loaded: Loaded<BulkJobJson> }): VNode | null {
  const [refusal, setRefusal] = useState<Error>();
  if (!job) return <Problem error={error} />;
  const { runId, status, total, done, failed, skipped, problem } = job;
  const isWell = status === "completed" && failed === 0;
  const [tone, icon] = isUnderWay(job)
    ? (["running", "running"] as const)
    : isWell
      ? (["completed", "completed"] as const)
      : (["stalled", "warning"] as const);
  return (
    <Notice tone={tone} icon={icon} title={titleOf(job)}>
      {isUnderWay(job) && (
        <div class="progress">
          <progress aria-label="Progress" max={total || 1} value={done + failed + skipped} />
          <Button onClick={() => post(`${runPath(runId)}/cancel`).catch(setRefusal)}>Stop</Button>
        </div>
      )}
      {(problem ?? error ?? refusal) && <pre>{problem ?? (error ?? refusal)?.message}</pre>}
      {failed > 0 && <Refusals {...job} />}
      <p>
        {skipped > 0 && `${plural(skipped, "run")} no longer matched. `}
        {isUnderWay(job) && "It goes on if you leave this page. "}
        <Link to={runPath(runId)}>See the job's own run.</Link>
      </p>
    </Notice>
  );
}
