// The runs above and below a run. The index finds children by the attribute that names their parent.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { get, type Page, type RunJson, runPath } from "../api.ts";
import { durationOf, nameOf } from "../format.ts";
import { Icon } from "../kit/icon.tsx";
import { type Loaded, useApi, useLoaded } from "../kit/loading.ts";
import { Link } from "../kit/navigation.tsx";
import { Empty, Incomplete, Loading, Problem } from "../kit/parts.tsx";
import { attributeFilter } from "../runs/query.ts";
import { Reason, RunStatus, useLive } from "../runs/state.tsx";
import { attributeChips } from "../runs/table.tsx";

const MOST_ANCESTORS = 5;
const MOST_CHILDREN = 1000;
const SHOWN_AT_ONCE = 25;
/** How many runs a tree opens to by itself, each at the cost of a request. Each level shares what is left. */
const OPEN_RUNS = 40;
const REFRESH_MS = { least: 3000, perChild: 30 };
const INDEX_LAG_MS = 5000;

const childrenFilter = ({ runId }: RunJson): string => attributeFilter("$parentRunId", runId);

async function ancestorsOf(parentId: string | undefined, signal: AbortSignal): Promise<RunJson[]> {
  const found: RunJson[] = [];
  for (let id = parentId; id && found.length < MOST_ANCESTORS; id = found[0]?.attributes.$parentRunId) {
    const run = await get<RunJson>(`${runPath(id)}?resolveData=none`, signal).catch(() => void signal.throwIfAborted());
    if (!run) break;
    found.unshift(run);
  }
  return found;
}

/** Outermost first. They stop short of one that has been deleted. */
export function useAncestors(run: RunJson | undefined): RunJson[] {
  const parentId = run?.attributes.$parentRunId;
  return useLoaded(parentId, (signal) => ancestorsOf(parentId, signal)).data ?? [];
}

/** With `isWatched`, they are kept fresh for as long as they can change. */
export function useChildren(run: RunJson | undefined, isWatched = true): Loaded<Page<RunJson>> {
  function everyMs({ data }: Loaded<Page<RunJson>>): number | undefined {
    const hasSettled = (each?: RunJson): boolean => Date.now() - Date.parse(each?.completedAt ?? "") > INDEX_LAG_MS;
    if (!isWatched || (data && [run, ...data.data].every(hasSettled))) return undefined;
    return Math.max(REFRESH_MS.least, REFRESH_MS.perChild * (data?.data.length ?? 0));
  }
  const path = run && `/runs?${childrenFilter(run)}&order=asc&limit=${MOST_CHILDREN}`;
  return useApi(path, { everyMs, version: `${run?.completedAt} ${isWatched}` });
}

function Branch({ run: listed, budget, now }: { run: RunJson; budget: number; now: number }): VNode {
  const run = useLive(listed, budget >= 1);
  const [isOpen, setOpen] = useState(budget >= 1);
  const loaded = useChildren(isOpen ? run : undefined);
  const isLeaf = loaded.data?.data.length === 0;
  return (
    <li>
      <div class="branch">
        <button
          type="button"
          class="twist"
          disabled={isLeaf}
          aria-label={isLeaf ? "No children" : `Children of ${nameOf(run)}`}
          aria-expanded={isLeaf ? undefined : isOpen}
          onClick={() => setOpen(!isOpen)}
        >
          <Icon name={isLeaf ? "child" : "chevron"} />
        </button>
        <div>
          <Link to={runPath(run.runId)} title={run.runId}>
            {nameOf(run)}
          </Link>
          <RunStatus run={run} />
          {run.instanceId && <code class="muted">{run.instanceId}</code>}
          {attributeChips(run)}
          <Reason run={run} now={now} />
        </div>
        <span class="span-time">{durationOf(run, now)}</span>
      </div>
      {isOpen && !isLeaf && <Branches parent={run} loaded={loaded} budget={budget - 1} now={now} />}
    </li>
  );
}

interface BranchesProps {
  parent: RunJson;
  loaded: Loaded<Page<RunJson>>;
  budget?: number;
  now: number;
}

function Branches({ parent, loaded: { data: page, error }, budget = OPEN_RUNS, now }: BranchesProps): VNode | null {
  const [count, setCount] = useState(SHOWN_AT_ONCE);
  if (!page) return <Problem error={error} isRetrying />;
  const runs = page.data;
  const failed = runs.filter(({ status }) => status === "failed").length;
  const list = `/runs?${childrenFilter(parent)}`;
  return (
    <ul class="family">
      {runs.slice(0, count).map((run) => (
        <Branch key={run.runId} run={run} budget={budget / runs.length} now={now} />
      ))}
      {runs.length > SHOWN_AT_ONCE && (
        <li class="branch rest">
          {runs.length > count && (
            <button type="button" class="more" onClick={() => setCount(count + 4 * SHOWN_AT_ONCE)}>
              Show more
            </button>
          )}
          <Link to={list}>List {page.hasMore ? "all" : `all ${runs.length.toLocaleString()}`}</Link>
          {(failed > 0 || page.hasMore) && <Link to={`${list}&status=failed`}>List those that failed</Link>}
        </li>
      )}
    </ul>
  );
}

export function Family(props: BranchesProps): VNode {
  const { data, error } = props.loaded;
  if (!data && !error) return <Loading />;
  return (
    <>
      <Incomplete of={data} />
      {data?.data.length === 0 ? (
        <Empty icon="child" title="This run has started no others" />
      ) : (
        <Branches {...props} />
      )}
    </>
  );
}
