// The filter of runs that lists, counts and bulk actions share.
import * as z from "zod/mini";
import { toVersionFilter } from "../client/version-filter.ts";
import { asksForFailure, type RunFilter } from "../journal/filter.ts";
import { RUN_STATUSES, type RunStatus } from "../journal/views.ts";
import { platform } from "../scope/platform.ts";
import { converted, flag, moment, optional, refuse } from "./fields.ts";
import { findWorkflow, requireWorkflow } from "./workflows.ts";

function toStatus(text: string): RunStatus {
  const status = RUN_STATUSES.find((each) => each === text.trim().toLowerCase());
  return status ?? refuse(text, `one of ${RUN_STATUSES.join(", ")}`);
}

/** A value may hold colons as it is. A key writes its own as `\:`. */
function toAttribute(text: string): [key: string, value: string] {
  const [, key, value = ""] = /^(.+?)(?<!\\):(.*)$/s.exec(text) ?? [];
  return key ? [key.replaceAll("\\:", ":"), value] : refuse(text, "of the form key:value");
}

export const filterQuery = z.object({
  status: optional(z.array(converted((text) => text.split(",").map(toStatus))), "Any of these statuses."),
  workflow: optional(z.string(), "A full id, a function name or a binding name."),
  attribute: optional(z.array(converted(toAttribute)), "key:value. All of them must match."),
  stalled: optional(flag, "Only runs that are stalled, or only those that are not."),
  version: optional(converted(toVersionFilter), 'A version, or "none" for the runs that have none.'),
  error: optional(z.string(), "The name in a failed run's failure."),
  failedStep: optional(z.string(), "The stepName in a failed run's failure, or only its function's name."),
  errorGroup: optional(z.string(), "The group in a failed run's failure, or of one of the errors of /stats."),
  createdAfter: optional(moment, "An ISO time, inclusive."),
  createdBefore: optional(moment, "An ISO time, exclusive."),
});

export function toRunFilter({ status, workflow, attribute, ...rest }: z.infer<typeof filterQuery>): RunFilter {
  // A workflow that is no longer registered still has runs, which its full id finds.
  const workflowName = workflow && (findWorkflow(workflow.trim())?.id ?? workflow);
  const implied = asksForFailure(rest) ? (["failed"] as const) : undefined;
  return { ...rest, status: status?.flat() ?? implied, workflowName, attributes: attribute };
}

/** A name that neither the Worker nor the index knows is a slip. */
export async function checkWorkflow(workflowName: string | undefined): Promise<void> {
  if (workflowName === undefined || findWorkflow(workflowName)) return;
  const { data, unavailable } = await platform().directory.listRuns({ workflowName }, { limit: 1 });
  if (data.length === 0 && !unavailable) requireWorkflow(workflowName);
}
