// How a listed run stands. The index knows that a run has not ended, but only the run knows what it is doing.
import type { VNode } from "preact";
import { type RunJson, runPath } from "../api.ts";
import { splitName, statusOf, waitOf } from "../format.ts";
import { type Loaded, useApi } from "../kit/loading.ts";
import { Status } from "../kit/parts.tsx";

/** Asking wakes the run's object, so one that is parked is asked seldom. */
const REFRESH_MS = { working: 5000, parked: 60_000 };

function restMs({ data }: Loaded<RunJson>): number {
  if (data?.activity === "working" && data.status === "running") return REFRESH_MS.working;
  const times = [data?.startAt, ...(data?.waitingFor ?? []).map(({ until }) => until)];
  const dueInMs = times.map((time) => Date.parse(time ?? "") - Date.now()).filter((ms) => ms > -REFRESH_MS.parked);
  return Math.max(REFRESH_MS.working, Math.min(REFRESH_MS.parked, ...dueInMs));
}

/** `refusal` is why the run would not answer, such as a missing encryption key. */
type LiveRun = RunJson & { refusal?: string };

export function useLive(listed: RunJson, isWanted = true): LiveRun {
  const isAsked = isWanted && !listed.completedAt && !listed.paused && !listed.stalled;
  const path = isAsked ? `${runPath(listed.runId)}?resolveData=none` : undefined;
  const { data, error } = useApi<RunJson>(path, { everyMs: restMs, version: listed.status });
  return error?.status && error.status !== 404 ? { ...listed, refusal: error.message } : (data ?? listed);
}

export const RunStatus = ({ run }: { run: RunJson }): VNode => (
  <Status status={statusOf(run)} isStill={run.activity === undefined} />
);

/** Why the run failed or stalled, or what it waits for. */
export function Reason({ run, now }: { run: LiveRun; now: number }): VNode | null {
  const { failure, stalled, completedAt } = run;
  const step = failure?.stepName ? ` in ${splitName(failure.stepName).name}` : "";
  const wait = completedAt ? undefined : (run.refusal ?? stalled?.reason ?? waitOf(run, now));
  const text = failure ? [failure.name, failure.message].filter(Boolean).join(": ") : wait;
  return text ? (
    <span class="reason" title={text + step}>
      <bdi class={failure && "is-failed"}>{text}</bdi>
      {step}
    </span>
  ) : null;
}
