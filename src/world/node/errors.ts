// The Worker's faults as the SDK's errors, by which the runtime decides what to do next.
import * as sdk from "@workflow/errors";
import type { Fault } from "../protocol.ts";
import { PASSING } from "./settings.ts";

export const TOO_LARGE = "too_large";
/** It will not pass until someone corrects a setting, but must not fail a run either. */
export const UNUSABLE = "unusable";

export function toError(fault: Fault): Error {
  const { status, code, message, runId = "", token = "", claimedByRunId = "", claimedByHookId, retryAfter } = fault;
  switch (code) {
    case "run_not_found":
      return new sdk.WorkflowRunNotFoundError(runId);
    case "hook_not_found":
      return new sdk.HookNotFoundError(token);
    case "hook_taken":
      // A runtime that is too old to have this error has no hook that could be taken.
      return new (sdk.HookForceClaimedError ?? sdk.HookNotFoundError)(token, claimedByRunId, claimedByHookId);
    case "conflict":
      return new sdk.EntityConflictError(message);
    case "run_gone":
      return new sdk.RunExpiredError(message);
    case "too_early":
      return new sdk.TooEarlyError(message, { retryAfter });
    default:
      return new sdk.WorkflowWorldError(message, { status, code: code === UNUSABLE ? PASSING : code });
  }
}
