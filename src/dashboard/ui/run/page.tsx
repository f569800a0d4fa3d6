import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { type Page, post, type RunJson, runPath } from "../api.ts";
import { nameOf } from "../format.ts";
import { Dialog, type Question } from "../kit/dialog.tsx";
import { type Loaded, useNow } from "../kit/loading.ts";
import { Link, useTitle } from "../kit/navigation.tsx";
import { Empty, Loading, Problem } from "../kit/parts.tsx";
import { useKeptVersions } from "../versions/state.ts";
import { ControlsContext } from "./actions.tsx";
import { EventLog } from "./event-log.tsx";
import { Family, useAncestors, useChildren } from "./family.tsx";
import { useRun } from "./follow.ts";
import type { History } from "./history.ts";
import { Streams } from "./streams.tsx";
import { Heading, Queued, RunFacts, RunValues, Stalled, Waits } from "./summary.tsx";
import { Timeline } from "./timeline.tsx";

const TABS = ["timeline", "events", "streams", "children"] as const;

interface TabsProps {
  run: RunJson;
  history: History;
  childRuns: Loaded<Page<RunJson>>;
  tab: string | null;
  now: number;
  isCaughtUp: boolean;
}

function Tabs({ run, history, childRuns, tab, now, isCaughtUp }: TabsProps): VNode {
  const current = TABS.find((each) => each === tab) ?? "timeline";
  const { data: children } = childRuns;
  const counts: Record<string, string | undefined> = {
    timeline: history.spans.length.toLocaleString(),
    events: history.events.length.toLocaleString(),
    children: children?.data.length ? children.data.length.toLocaleString() + (children.hasMore ? "+" : "") : undefined,
  };
  return (
    <section class="card">
      <nav class="tabs" aria-label="Views">
        {TABS.map((each) => (
          <Link key={each} to={`${runPath(run.runId)}?tab=${each}`} isCurrent={each === current}>
            {each} {counts[each] && <span class="count">{counts[each]}</span>}
          </Link>
        ))}
        {!isCaughtUp && <Loading />}
      </nav>
      {current === "timeline" && <Timeline run={run} history={history} childRuns={children} now={now} />}
      {current === "events" && <EventLog history={history} />}
      {current === "streams" && <Streams run={run} />}
      {current === "children" && <Family parent={run} loaded={childRuns} now={now} />}
    </section>
  );
}

export function RunPage({ runId, tab }: { runId: string; tab: string | null }): VNode {
  const { run, history, isCaughtUp, error, refresh } = useRun(runId);
  const [question, ask] = useState<Question>();
  const [refusal, setRefusal] = useState<Error>();
  const versions = useKeptVersions();
  const ancestors = useAncestors(run);
  // A run with no children in its log is watched for them only in their tab, since a step may have started some.
  const childRuns = useChildren(run, history.children.size > 0 || tab === "children");
  useMemo(() => {
    for (const child of childRuns.data?.data ?? []) history.describeChild(child);
  }, [history, history.events.length, childRuns.data]);
  const now = useNow(!run?.completedAt || tab === "children");
  useTitle(run ? nameOf(run) : "Run");
  if (error?.status === 404) {
    return (
      <Empty icon="search" title="No such run">
        <p>{error.message}</p>
        <Link to="/runs">Back to the runs</Link>
      </Empty>
    );
  }
  if (!run && error) {
    return (
      <Empty icon="warning" title="This run cannot be read just now">
        <p role="alert">{error.message}</p>
        <code>{runId}</code>
        <p>Trying again…</p>
      </Empty>
    );
  }
  if (!run) return <Loading />;

  function act(verb: string): void {
    setRefusal(undefined);
    post(`${runPath(runId)}/${verb}`).then(refresh, setRefusal);
  }

  return (
    <ControlsContext.Provider value={{ run, versions, ask, act }}>
      <Heading run={run} ancestors={ancestors} now={now} />
      <Problem error={refusal ?? error} isRetrying={!refusal} />
      <Stalled run={run} />
      <Queued run={run} />
      <section class="card summary">
        <RunFacts run={run} parent={ancestors.at(-1)} versions={versions} now={now} />
        <RunValues run={run} version={`${run.generation} ${run.status} ${run.completedAt}`} />
      </section>
      {isCaughtUp && <Waits history={history} now={now} />}
      <Tabs run={run} history={history} childRuns={childRuns} tab={tab} now={now} isCaughtUp={isCaughtUp} />
      {question && (
        <Dialog
          {...question}
          submit={(fields) => question.submit(fields).then(refresh)}
          onClose={() => ask(undefined)}
        />
      )}
    </ControlsContext.Provider>
  );
}
