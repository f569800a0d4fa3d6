import type { VNode } from "preact";
import type { WorkflowJson } from "../api.ts";
import { splitName } from "../format.ts";
import { Icon } from "../kit/icon.tsx";
import { Link, navigate } from "../kit/navigation.tsx";
import { useKeptVersions } from "../versions/state.ts";
import { PeriodSelect } from "./period.tsx";
import { listPath } from "./query.ts";
import { Search } from "./search.tsx";
import { WorkflowOptions } from "./start.tsx";

const STATES = ["all", "running", "pending", "stalled", "completed", "failed", "cancelled"];
/** Where the Versions page leads. */
const UNFINISHED = "pending,running";
/** These have a control of their own. Any other filter is a chip. */
const CONTROLLED = ["status", "stalled", "workflow", "version", "last", "createdAfter", "createdBefore"];
const LABELS: Record<string, string> = { failedStep: "in step", errorGroup: "error group" };

function VersionFilter({ query }: { query: URLSearchParams }): VNode | null {
  const versions = useKeptVersions() ?? [];
  const chosen = query.get("version") ?? "";
  if (versions.length === 0 && !chosen) return null;
  const isListed = ["", "none", ...versions.map(({ version }) => version)].includes(chosen);
  return (
    <select
      aria-label="Version"
      value={chosen}
      onChange={({ currentTarget }) => navigate(listPath(query, { version: currentTarget.value }))}
    >
      <option value="">All versions</option>
      {versions.map(({ version, isNewest }) => (
        <option key={version} value={version}>
          {isNewest ? `${version} (newest)` : version}
        </option>
      ))}
      {!isListed && <option>{chosen}</option>}
      <option value="none">No version</option>
    </select>
  );
}

/** Each removes its filter. */
function Chips({ query }: { query: URLSearchParams }): VNode | null {
  const others = [...query].filter(([name]) => !CONTROLLED.includes(name));
  if (others.length === 0) return null;
  return (
    <div class="chips">
      {others.map(([name, value]) => (
        <Link
          key={`${name} ${value}`}
          class="chip"
          title="Remove this filter"
          to={listPath(query, { [name]: query.getAll(name).filter((other) => other !== value) })}
        >
          {name !== "attribute" && <span class="muted">{LABELS[name] ?? name} </span>}
          {splitName(value).name.replace(/^\$parentRunId:/, "children of ")} <Icon name="close" />
        </Link>
      ))}
    </div>
  );
}

export function Filters({ query, workflows }: { query: URLSearchParams; workflows: WorkflowJson[] }): VNode {
  const state = query.has("stalled") ? "stalled" : (query.get("status") ?? "all");
  const workflow = query.get("workflow") ?? "";
  const withState = (each: string): string =>
    listPath(query, {
      status: each === "all" || each === "stalled" ? "" : each,
      stalled: each === "stalled" ? "true" : "",
    });
  return (
    <div class="filters">
      <nav class="segments" aria-label="Status">
        {(state === UNFINISHED ? STATES.toSpliced(1, 0, state) : STATES).map((each) => (
          <Link key={each} to={withState(each)} isCurrent={each === state}>
            {each === UNFINISHED ? "unfinished" : each}
          </Link>
        ))}
      </nav>
      <select
        aria-label="Workflow"
        value={workflow}
        onChange={({ currentTarget }) => navigate(listPath(query, { workflow: currentTarget.value }))}
      >
        <option value="">All workflows</option>
        <WorkflowOptions workflows={workflows} />
        {workflow && !workflows.some(({ id }) => id === workflow) && <option>{workflow}</option>}
      </select>
      <PeriodSelect path="/runs" query={query} />
      <VersionFilter query={query} />
      <Search query={query} />
      <Chips query={query} />
    </div>
  );
}
