// Counting runs. It is apart from the platform, so that only a Worker with the router carries the code for it.

import type { FailureSummary } from "../journal/failure-group.ts";
import type { RunFilter } from "../journal/filter.ts";
import type { RunStatus } from "../journal/views.ts";
import type { Coverage } from "./platform.ts";

export type Counts = Record<RunStatus, number>;

export interface RunCounts extends Coverage {
  counts: Counts;
  bucketMs: number;
  /** By time of creation, oldest first and with no gaps. */
  series: { at: number; counts: Counts }[];
  /** The one with most runs first. */
  workflows: { workflowName: string; counts: Counts }[];
}

export interface FailedRun {
  runId: string;
  createdAt: number;
  workflowName: string;
  /** Absent if an older release reported the run. */
  failure?: FailureSummary;
}

export interface Counter {
  count(filter: RunFilter): Promise<RunCounts>;
  /** Also gives the newest of the failed runs that match. */
  survey(filter: RunFilter): Promise<RunCounts & { failedRuns: FailedRun[] }>;
}

let installed: Counter | undefined;

export function installCounter(counter: Counter): void {
  installed = counter;
}

export function counter(): Counter {
  if (installed) return installed;
  throw new Error("Runs can be counted only in a Worker that has workflowRouter().");
}

export const totalOf = (counts: Counts): number => Object.values(counts).reduce((sum, count) => sum + count, 0);
