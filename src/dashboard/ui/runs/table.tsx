import type { VNode } from "preact";
import { type RunJson, runPath } from "../api.ts";
import { durationOf, nameOf } from "../format.ts";
import { Icon } from "../kit/icon.tsx";
import { useNow } from "../kit/loading.ts";
import { Link } from "../kit/navigation.tsx";
import { Ago } from "../kit/parts.tsx";
import { attributeFilter } from "./query.ts";
import { Reason, RunStatus, useLive } from "./state.tsx";

/** Each leads to the runs that share it. */
export function attributeChips({ attributes }: RunJson): VNode[] {
  return Object.entries(attributes)
    .filter(([key]) => key !== "$parentRunId" && key !== "$rootRunId")
    .map(([key, value]) => (
      <Link key={key} class="chip" to={`/runs?${attributeFilter(key, value)}`} title={`${key}: ${value}`}>
        <bdi class="muted">{key}</bdi> <bdi>{value}</bdi>
      </Link>
    ));
}

function Row({ listed, now }: { listed: RunJson; now: number }): VNode {
  const run = useLive(listed);
  const parentId = run.attributes.$parentRunId;
  return (
    <tr>
      <td class="run-status">
        <RunStatus run={run} />
      </td>
      <td class="run-name">
        <Link class="row-link" to={runPath(run.runId)} title={run.workflowName}>
          {nameOf(run)}
        </Link>
        {parentId && (
          <Link class="chip" to={`${runPath(parentId)}?tab=children`} title="Go to its parent">
            <Icon name="child" /> child
          </Link>
        )}
        <code>{run.instanceId ?? run.runId}</code>
      </td>
      <td class="run-about">
        <Reason run={run} now={now} />
        <div class="chips">{attributeChips(listed)}</div>
      </td>
      <td class="run-version">{run.version ? <code title={run.version}>{run.version.slice(0, 8)}</code> : "–"}</td>
      <td class="run-created">
        <Ago time={run.createdAt} now={now} />
      </td>
      <td class="run-duration">{durationOf(run, now)}</td>
    </tr>
  );
}

export function RunTable({ runs }: { runs: RunJson[] }): VNode {
  const now = useNow();
  return (
    <table class="table runs">
      <thead>
        <tr>
          {["Status", "Run", "Details", "Version", "Created", "Duration"].map((heading) => (
            <th key={heading}>{heading}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {runs.map((run) => (
          <Row key={run.runId} listed={run} now={now} />
        ))}
      </tbody>
    </table>
  );
}
