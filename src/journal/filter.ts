import { invalid } from "../codec/errors.ts";
import { isInGroup } from "./failure-group.ts";
import type { RunStatus, RunSummary } from "./views.ts";

const MOST_ATTRIBUTES = 16;

export interface RunFilter {
  /** An empty list matches nothing. */
  status?: readonly RunStatus[];
  workflowName?: string;
  /** All of them must match. */
  attributes?: [key: string, value: string][];
  stalled?: boolean;
  /** Null picks the runs whose last report named no version. */
  version?: string | null;
  /** The `name`, `stepName` and `group` of a failed run's failure. A step's id may be cut down to its function's name. */
  error?: string;
  failedStep?: string;
  errorGroup?: string;
  /** Milliseconds, from inclusive to exclusive. */
  createdAfter?: number;
  createdBefore?: number;
}

export function checkFilter({ attributes = [] }: RunFilter): void {
  if (attributes.length > MOST_ATTRIBUTES) throw invalid(`Filter by at most ${MOST_ATTRIBUTES} attributes.`);
}

export const asksForFailure = ({ error, failedStep, errorGroup }: RunFilter): boolean =>
  (error ?? failedStep ?? errorGroup) !== undefined;

export function matchesFilter(run: RunSummary, filter: RunFilter): boolean {
  const agrees = <Field>(wanted: Field | undefined, actual: Field): boolean =>
    wanted === undefined || wanted === actual;
  return (
    (filter.status?.includes(run.status) ?? true) &&
    agrees(filter.workflowName, run.workflowName) &&
    (filter.attributes ?? []).every(([key, value]) => run.attributes[key] === value) &&
    agrees(filter.stalled, run.stalled !== undefined) &&
    agrees(filter.version, run.version ?? null) &&
    agrees(filter.error, run.failure?.name) &&
    (filter.failedStep === undefined || `//${run.failure?.stepName ?? ""}`.endsWith(`//${filter.failedStep}`)) &&
    (filter.errorGroup === undefined || isInGroup(run.failure, filter.errorGroup)) &&
    run.createdAt >= (filter.createdAfter ?? Number.NEGATIVE_INFINITY) &&
    run.createdAt < (filter.createdBefore ?? Number.POSITIVE_INFINITY)
  );
}
