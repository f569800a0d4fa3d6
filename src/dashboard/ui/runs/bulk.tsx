// One action on every run that the filters match. It is counted first, and then done by a run of its own.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type BulkJobJson, post } from "../api.ts";
import { formatTime, plural, splitName } from "../format.ts";
import { Dialog, type Fields } from "../kit/dialog.tsx";
import { useLoaded } from "../kit/loading.ts";
import { navigate } from "../kit/navigation.tsx";
import { Facts, Problem } from "../kit/parts.tsx";
import { apiQuery, changed, listPath } from "./query.ts";
import { RetryOptions, retryOptionsIn } from "./retry-options.tsx";

type Action = BulkJobJson["action"];

const ACTIONS: Record<Action, [verb: string, effect: string]> = {
  retry: ["Retry", "Each failed run goes on from the step at fault. Steps that succeeded keep their results."],
  restart: ["Restart", "Their results are discarded. Every step runs again, side effects included."],
  cancel: ["Cancel", "Running steps are told to stop. What they have done already is not undone."],
  upgrade: ["Upgrade", "Each goes on with the newest code, steps included, unless its history does not match that."],
  delete: ["Delete", "They stop, and their histories, values and streams are removed for good."],
};

/** Runs that are created after the count are left alone. */
function frozen(query: URLSearchParams): URLSearchParams {
  const asked = apiQuery(query);
  const now = new Date();
  return new Date(asked.get("createdBefore") ?? "") < now ? asked : changed(asked, { createdBefore: now.toJSON() });
}

const isList = (name: string): boolean => name === "attribute" || name === "status";

const bodyOf = (filter: URLSearchParams): object =>
  Object.fromEntries([...filter].map(([name, value]) => [name, isList(name) ? filter.getAll(name) : value]));

function describe(name: string, value: string): [string, string] {
  const term = name
    .replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)
    .replace(/^./, (first) => first.toUpperCase());
  return [term, name.startsWith("created") && Date.parse(value) ? formatTime(value) : splitName(value).name];
}

const likeliestFor = (query: URLSearchParams): Action =>
  query.has("stalled") || /running|pending/.test(query.get("status") ?? "") ? "cancel" : "retry";

interface Props {
  query: URLSearchParams;
  /** Leaves no choice of action. */
  only?: Action;
  /** The page that shows the job. The list of its runs by default. */
  pathOf?(job: string): string;
  onClose(): void;
}

export function BulkDialog({ query, only, pathOf = (job) => listPath(query, { job }), onClose }: Props): VNode {
  const [action, setAction] = useState(only ?? likeliestFor(query));
  const [filter] = useState(() => frozen(query));
  const body = { action, filter: bodyOf(filter) };
  const { data, error } = useLoaded(action, () => post<{ count: number }>("/runs/bulk", { ...body, dryRun: true }));
  const [verb, effect] = ACTIONS[action];
  const facts = [...filter.keys()].map((name) => describe(name, filter.getAll(name).join(", ")));

  async function submit(fields: Fields): Promise<void> {
    const { runId } = await post<{ runId: string }>("/runs/bulk", { ...body, ...retryOptionsIn(fields) });
    navigate(pathOf(runId));
  }

  return (
    <Dialog
      title={`${only ? verb : "Act on"} all matching runs`}
      confirm={data ? `${verb} ${plural(data.count, "run")}` : error ? verb : "Counting…"}
      isDestructive={action !== "retry" && action !== "upgrade"}
      isBlocked={!data?.count}
      submit={submit}
      onClose={onClose}
    >
      <Facts facts={Object.fromEntries(facts)} />
      {!only && (
        <div class="field">
          <label for="action">Action</label>
          <select id="action" value={action} onChange={({ currentTarget }) => setAction(currentTarget.value as Action)}>
            {Object.entries(ACTIONS).map(([value, [label]]) => (
              <option key={value} value={value}>
                {label}
              </option>
            ))}
          </select>
        </div>
      )}
      <p role="status">{data?.count === 0 ? `There is no run here to ${action}.` : effect}</p>
      {action === "retry" && <RetryOptions />}
      <Problem error={error} />
    </Dialog>
  );
}
