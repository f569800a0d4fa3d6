import { FatalError } from "../codec/errors.ts";
import type { RunContext } from "../engine/program.ts";
import { platform } from "../scope/platform.ts";
import { currentScope } from "../scope/scope.ts";

export interface WorkflowMetadata {
  workflowName: string;
  workflowRunId: string;
  workflowStartedAt: Date;
  /** The app's public origin, or "" if it is not known. */
  url: string;
  features: { encryption: boolean };
}

export interface StepMetadata {
  stepName: string;
  /** The same for every attempt and never used again, so it makes a good idempotency key. */
  stepId: string;
  stepStartedAt: Date;
  /** Counts from 1. */
  attempt: number;
  /** Aborts when the attempt times out or the run is cancelled. */
  readonly signal: AbortSignal;
}

function knownBaseUri(run: RunContext): string | undefined {
  const setting = platform().setting("WORKFLOW_BASE_URI")?.replace(/\/+$/, "");
  if (setting === undefined) return run.state.header.origin;
  return /^https?:\/\//i.test(setting) ? setting : `https://${setting}`;
}

export function baseUri(run: RunContext): string {
  const uri = knownBaseUri(run);
  if (uri !== undefined) return uri;
  throw new FatalError(
    "A webhook's URL needs the app's public origin, and this run was not started by a request through workflowRouter(). " +
      'Set it in wrangler.jsonc: "vars": { "WORKFLOW_BASE_URI": "https://app.example.com" }',
  );
}

export function getWorkflowMetadata(): WorkflowMetadata {
  const run = currentScope()?.run;
  if (!run)
    throw new Error("getWorkflowMetadata() was called outside a run. Call it from a workflow or one of its steps.");
  const { header, started } = run.state;
  return {
    workflowName: header.workflow,
    workflowRunId: header.runId,
    workflowStartedAt: new Date(started?.firstAt ?? header.createdAt),
    url: knownBaseUri(run) ?? "",
    features: { encryption: false },
  };
}

export function getStepMetadata(): StepMetadata {
  const scope = currentScope();
  if (scope?.kind !== "step") {
    throw new Error("getStepMetadata() was called outside a step. A step is only a step when a workflow calls it.");
  }
  const { attempt, name } = scope;
  const metadata = {
    stepName: name,
    stepId: attempt.stepId,
    stepStartedAt: new Date(attempt.startedAt),
    attempt: attempt.number,
  };
  // Not enumerable, so that a step can return or log its metadata as plain data.
  return Object.defineProperty(metadata as StepMetadata, "signal", { get: () => attempt.signal });
}
