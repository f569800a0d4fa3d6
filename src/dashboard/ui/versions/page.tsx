import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { VersionJson, VersionsJson } from "../api.ts";
import { plural } from "../format.ts";
import { useApi, useNow } from "../kit/loading.ts";
import { Link, useTitle } from "../kit/navigation.tsx";
import { Ago, Button, Empty, Id, Loading, Notice, Problem } from "../kit/parts.tsx";
import { BulkDialog } from "../runs/bulk.tsx";
import { isUnderWay, JobProgress, useJob } from "../runs/job.tsx";
import { stateOf } from "./state.ts";

/** Counting reads every unfinished run's row, so it is done often only while the counts are known to be changing. */
const REFRESH_MS = { usual: 30_000, upgrading: 2000 };
const NONE = "none";

const unfinishedOn = (version: string): URLSearchParams => new URLSearchParams({ status: "pending,running", version });

function rowsOf({ data, unversionedRuns }: VersionsJson): VersionJson[] {
  const unversioned = { version: NONE, unfinishedRuns: unversionedRuns, isNewest: false, isKept: false, pieces: [] };
  return unversionedRuns ? [...data, unversioned] : data;
}

interface RowProps {
  row: VersionJson;
  now: number;
  /** Absent if there is no newest version, or an upgrade is under way. */
  onUpgrade?(): void;
}

function Row({ row, now, onUpgrade }: RowProps): VNode {
  const { version, unfinishedRuns: runs, isNewest, isKept, replacedAt } = row;
  const [state, tone] =
    version === NONE
      ? ["follows deploys", "pending"]
      : [stateOf(row), isNewest ? "completed" : isKept ? "pending" : "stalled"];
  return (
    <li>
      {version === NONE ? <span>No version</span> : <Id what="the version" id={version} />}
      <span class={`status is-${tone}`}>{state}</span>
      {runs ? (
        <Link to={`/runs?${unfinishedOn(version)}`}>{plural(runs, "unfinished run")}</Link>
      ) : (
        <span class="muted">{runs === 0 ? "No unfinished runs" : "Not counted"}</span>
      )}
      <span class="muted">
        {replacedAt && (
          <>
            Replaced <Ago time={replacedAt} now={now} />
          </>
        )}
      </span>
      {!isNewest && Boolean(runs) && (
        <Button icon="upgrade" disabled={!onUpgrade} onClick={() => onUpgrade?.()}>
          Upgrade runs
        </Button>
      )}
    </li>
  );
}

export function VersionsPage({ query }: { query: URLSearchParams }): VNode {
  const [upgraded, upgrade] = useState<string>();
  const job = useJob(query.get("job"));
  const now = useNow();
  const { data, error } = useApi<VersionsJson>("/versions", {
    everyMs: REFRESH_MS[job.isRecent ? "upgrading" : "usual"],
  });
  const rows = data ? rowsOf(data) : [];
  const canUpgrade = rows.some(({ isNewest }) => isNewest) && !isUnderWay(job.data);
  useTitle("Versions");
  return (
    <>
      <div class="heading">
        <h1>Versions</h1>
      </div>
      <p class="muted">
        A run finishes on the code that started it, for as long as <code>perdure deploy</code> keeps that code. On a
        missing version, it goes on with the newest or stalls.
      </p>
      <Problem error={error} isRetrying />
      {data?.unversionedRuns === null && (
        <Notice tone="stalled" icon="warning" title="The index did not answer, so runs were not counted" />
      )}
      <JobProgress loaded={job} />
      <div class="card">
        {!data && !error && <Loading />}
        {data && rows.length === 0 && (
          <Empty icon="upgrade" title="No versions">
            <p>Only a build has a version. Under Vite's dev server, runs follow your edits.</p>
          </Empty>
        )}
        <ul class="versions" aria-label="Versions">
          {rows.map((row) => (
            <Row
              key={row.version}
              row={row}
              now={now}
              onUpgrade={canUpgrade ? () => upgrade(row.version) : undefined}
            />
          ))}
        </ul>
      </div>
      {upgraded && (
        <BulkDialog
          query={unfinishedOn(upgraded)}
          only="upgrade"
          pathOf={(id) => `/versions?job=${id}`}
          onClose={() => upgrade(undefined)}
        />
      )}
    </>
  );
}
