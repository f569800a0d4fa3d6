// The top of a run's page: what it is, what it is waiting for, and what went in and came out.
import { Fragment, type VNode } from "preact";
import { type RunJson, runPath, type VersionJson, workflowPath } from "../api.ts";
import { durationOf, formatRelative, formatTime, nameOf, plural, splitName, statusOf, waitOf } from "../format.ts";
import { Icon } from "../kit/icon.tsx";
import { useApi } from "../kit/loading.ts";
import { Link } from "../kit/navigation.tsx";
import { Ago, Facts, Id, Notice, Status } from "../kit/parts.tsx";
import { ValueBox } from "../kit/value.tsx";
import { attributeChips } from "../runs/table.tsx";
import { stateOf } from "../versions/state.ts";
import { RunActions, SpanAction } from "./actions.tsx";
import { KINDS, WebhookUrl } from "./details.tsx";
import type { History, Span } from "./history.ts";

const MOST_WAITS = 4;

export function Heading({ run, ancestors, now }: { run: RunJson; ancestors: RunJson[]; now: number }): VNode {
  return (
    <div class="heading">
      <div>
        <nav class="crumbs" aria-label="Breadcrumbs">
          <Link to="/runs">Runs</Link>
          <Icon name="chevron" />
          {ancestors.map((each) => (
            <Fragment key={each.runId}>
              <Link to={`${runPath(each.runId)}?tab=children`} title={each.runId}>
                {nameOf(each)}
              </Link>
              <Icon name="chevron" />
            </Fragment>
          ))}
          <Id what="the run's id" id={run.runId} />
        </nav>
        <div class="title">
          <h1>{nameOf(run)}</h1>
          <Status status={statusOf(run)} isStill={run.activity === undefined} />
          {!run.completedAt && !run.stalled && <bdi class="muted">{waitOf(run, now)}</bdi>}
        </div>
      </div>
      <RunActions />
    </div>
  );
}

export function Stalled({ run: { stalled, style } }: { run: RunJson }): VNode | null {
  if (!stalled) return null;
  return (
    <Notice tone="stalled" icon="warning" title={`Stalled since ${formatTime(stalled.since)}`}>
      <pre>{stalled.reason}</pre>
      <p>
        Nothing is lost. The run goes on by itself when{" "}
        {style === "world" ? "its app can be reached" : "a deploy has put this right"}.
      </p>
    </Notice>
  );
}

export function Queued({ run: { queued, isDeadlocked, status } }: { run: RunJson }): VNode | null {
  if (!queued) return null;
  const title = `${status === "pending" ? "Waiting" : "A step is waiting"} for a place in ${splitName(queued.name).name}`;
  return (
    <Notice tone={isDeadlocked ? "stalled" : "pending"} icon={isDeadlocked ? "warning" : "clock"} title={title}>
      <p>
        {queued.key !== undefined && (
          <>
            Its key is <code>{queued.key}</code>.{" "}
          </>
        )}
        {isDeadlocked && "Each holder waits for a run or a step in this line, so none can end. "}
        <Link to="/queues">See who holds the places.</Link>
      </p>
    </Notice>
  );
}

interface FactsProps {
  run: RunJson;
  parent?: RunJson;
  versions?: VersionJson[];
  now: number;
}

export function RunFacts({ run, parent, versions, now }: FactsProps): VNode {
  const parentId = run.attributes.$parentRunId;
  const chips = attributeChips(run);
  const facts = {
    Workflow: (
      <>
        <Link to={workflowPath(run.workflowName)}>{nameOf(run)}</Link>{" "}
        <span class="muted">{splitName(run.workflowName).module}</span>
      </>
    ),
    Instance: run.instanceId && <code>{run.instanceId}</code>,
    Version: run.version && (
      <>
        <Link to={`/runs?version=${run.version}`}>
          <code>{run.version}</code>
        </Link>{" "}
        {versions && !run.completedAt && (
          <span class="muted">{stateOf(versions.find(({ version }) => version === run.version))}</span>
        )}
      </>
    ),
    Parent: parentId && <Link to={runPath(parentId)}>{parent ? nameOf(parent) : parentId}</Link>,
    Created: formatTime(run.createdAt),
    Starts: run.status === "pending" && run.startAt && <Ago time={run.startAt} now={now} />,
    Ended: run.completedAt && formatTime(run.completedAt),
    Duration: run.startedAt && durationOf(run, now),
    "Continued as new": run.generation && plural(run.generation, "time"),
    "Kept until": run.expiresAt && formatTime(run.expiresAt),
    "Cancelled because": run.cancelReason,
    Attributes: chips.length > 0 && <div class="chips">{chips}</div>,
  };
  return <Facts facts={facts} />;
}

export function RunValues({ run, version }: { run: RunJson; version: string }): VNode {
  const { data, error } = useApi<RunJson>(`${runPath(run.runId)}?stacks=true`, { version });
  const unknown = data?.status === run.status ? undefined : (error?.message ?? "Loading…");
  const noOutput = { completed: "It returned nothing.", cancelled: "It was cancelled." }[run.status as string];
  return (
    <div class={`run-values is-${run.status}`}>
      {run.status === "failed" && <ValueBox title="Error" value={data?.error} absent={unknown ?? "None."} />}
      <ValueBox title="Input" value={data?.input} absent={unknown ?? "None."} />
      {run.status !== "failed" && (
        <ValueBox title="Output" value={data?.output} absent={unknown ?? noOutput ?? "None until the run ends."} />
      )}
    </div>
  );
}

function Wait({ span, now }: { span: Span; now: number }): VNode {
  const { kind, name, data, dueAt, childRunId, attempts } = span;
  const verb = { sleep: "wakes", step: `attempt ${attempts.length + 1}` }[kind as string] ?? "times out";
  const due = dueAt !== undefined && dueAt > now && formatRelative(dueAt, now);
  return (
    <li>
      <Icon name={KINDS[kind].icon} />
      <div>
        <strong>{KINDS[kind].waiting}</strong>
        {childRunId && <Link to={runPath(childRunId)}>{name}</Link>}
        {kind === "webhook" && <WebhookUrl token={name} />}
        {(kind === "hook" || kind === "wait" || kind === "step") && <code>{data.eventName ?? name}</code>}
        {due && <span class="muted">{`${verb} ${due}`}</span>}
      </div>
      {kind !== "step" && kind !== "child" && <SpanAction span={span} />}
    </li>
  );
}

export function Waits({ history, now }: { history: History; now: number }): VNode | null {
  const waits = [...history.open.values()].filter(({ status }) => status === "waiting" || status === "retrying");
  if (waits.length === 0) return null;
  return (
    <ul class="card waits" aria-label="Waiting for">
      {waits.slice(0, MOST_WAITS).map((span) => (
        <Wait key={span.id} span={span} now={now} />
      ))}
      {waits.length > MOST_WAITS && <li class="muted">{waits.length - MOST_WAITS} more are in the timeline.</li>}
    </ul>
  );
}
