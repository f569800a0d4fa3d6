// `runs` and `inspect`.
import type { HookJson, RunJson, StepJson, StreamJson } from "../../http/replies.ts";
import { Api, gather, notePartial, runPath } from "../api.ts";
import type { ConnectionFlags } from "../connection.ts";
import { note, print, printJson, table } from "../terminal.ts";
import { type FilterFlags, filterOf } from "./filter.ts";
import {
  shortName,
  showBriefly,
  showFailure,
  showQueued,
  showSpan,
  showThrown,
  showTime,
  showValue,
  statusOf,
} from "./format.ts";

const LAST_STEPS = 50;

interface RunsFlags extends ConnectionFlags, FilterFlags {
  limit: number;
  all?: boolean;
}

export async function runs(flags: RunsFlags): Promise<void> {
  const limit = flags.all ? Number.POSITIVE_INFINITY : flags.limit;
  const unavailable = new Set<string>();
  const found = await gather(new Api(flags).list<RunJson>("/runs", filterOf(flags), limit + 1, unavailable));
  const shown = found.slice(0, limit);
  const hasVersions = shown.some((run) => run.version);
  const rows = shown.map((run) => [
    run.runId,
    shortName(run.workflowName),
    statusOf(run),
    showTime(run.createdAt),
    showSpan(run.startedAt, run.completedAt),
    ...(hasVersions ? [run.version ?? ""] : []),
    run.failure ? showFailure(run.failure) : "",
  ]);
  const header = ["RUN", "WORKFLOW", "STATUS", "CREATED", "DURATION", ...(hasVersions ? ["VERSION"] : [])];
  if (shown.some((run) => run.failure)) header.push("ERROR");
  if (flags.json) await printJson(shown);
  else if (rows.length > 0) await print(table([header, ...rows]));
  else note("No runs found. A new one takes about a second to be listed.");
  if (found.length > limit) note("There are more. Raise --limit, or add --all.");
  if (unavailable.size > 0) notePartial([...unavailable]);
}

function summaryOf(run: RunJson): string {
  const attributes = Object.entries(run.attributes).map(([key, value]) => `${key}=${value}`);
  const facts = {
    Run: run.runId,
    Workflow: run.workflowName,
    Instance: run.instanceId,
    Version: run.version,
    Status: statusOf(run),
    "Waits for": showQueued(run),
    Stalled: run.stalled?.reason,
    Reason: run.cancelReason,
    Created: showTime(run.createdAt),
    Starts: run.status === "pending" && run.startAt && showTime(run.startAt),
    Duration: showSpan(run.startedAt, run.completedAt),
    Expires: run.expiresAt && showTime(run.expiresAt),
    Generation: run.generation && String(run.generation),
    Attributes: attributes.join(", "),
  };
  return table(Object.entries(facts).flatMap(([name, fact]) => (fact ? [[name, fact]] : [])));
}

function valuesOf({ input, output, error }: RunJson): string[] {
  const values = Object.entries({ Error: error, Input: input, Output: output });
  return values.flatMap(([name, value]) => {
    if (value === undefined) return [];
    return [[name, ...(name === "Error" ? showThrown(value) : showValue(value).split("\n"))].join("\n  ")];
  });
}

/** A run that has not failed itself may be retrying a step, or have got over one. */
function lastFailureOf(run: RunJson, steps: StepJson[]): string[] {
  const step = run.error === undefined && steps.findLast(({ error }) => error !== undefined);
  return step ? [[`Last error of ${shortName(step.stepName)}`, ...showThrown(step.error)].join("\n  ")] : [];
}

const section = (header: string[], rows: string[][]): string[] => (rows.length > 0 ? [table([header, ...rows])] : []);

export async function inspect(runId: string, flags: ConnectionFlags & { all?: boolean }): Promise<void> {
  const path = runPath(runId);
  const api = new Api(flags);
  const most = flags.all || flags.json ? Number.POSITIVE_INFINITY : LAST_STEPS;
  const run = await api.get<RunJson>(path, "runId", { stacks: true });
  const [latest, hooks, streams] = await Promise.all([
    gather(api.list<StepJson>(`${path}/steps`, { order: "desc", stacks: true }, most + 1)),
    gather(api.list<HookJson>(`${path}/hooks`)),
    api.get<{ data: StreamJson[] }>(`${path}/streams`, "data").then(({ data }) => data),
  ]);
  const steps = latest.slice(0, most).reverse();
  if (flags.json) return printJson({ ...run, steps, hooks, streams });

  const stepRows = steps.map((step) => [
    step.stepId,
    shortName(step.stepName),
    step.queued ? "queued" : step.status,
    String(step.attempt),
    showSpan(step.startedAt, step.completedAt ?? run.completedAt),
    showBriefly(step.error ?? step.output),
  ]);
  const hookRows = hooks.map((hook) => [hook.token, hook.isWebhook ? "webhook" : "hook", showBriefly(hook.metadata)]);
  const streamRows = streams.map(({ name, length, done }) => [name, String(length), done ? "ended" : "open"]);
  const sections = [
    summaryOf(run),
    ...valuesOf(run),
    ...lastFailureOf(run, steps),
    ...section(["STEP", "NAME", "STATUS", "ATTEMPTS", "DURATION", "RESULT"], stepRows),
    ...section(["TOKEN", "KIND", "METADATA"], hookRows),
    ...section(["STREAM", "CHUNKS", "STATE"], streamRows),
  ];
  await print(sections.join("\n\n"));
  if (latest.length > most) note(`These are the last ${most} steps. Add --all for the rest.`);
}
