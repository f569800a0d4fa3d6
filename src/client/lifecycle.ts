import { WorkflowRunFailedError } from "../codec/errors.ts";
import type { Encoded } from "../codec/value.ts";
import type { Ending, Header } from "../journal/entries.ts";
import { currentScope } from "../scope/scope.ts";
import { OWN_WORKFLOWS } from "./own-workflows.ts";
import { Run } from "./run.ts";
import { revive } from "./values.ts";

export interface RunCompletedHookParams {
  workflowName: string;
  run: Run;
}

export interface RunFailedHookParams extends RunCompletedHookParams {
  error: WorkflowRunFailedError;
}

export interface WorkflowLifecycleHooks {
  onRunCompleted?(params: RunCompletedHookParams): void | Promise<void>;
  onRunFailed?(params: RunFailedHookParams): void | Promise<void>;
}

const registrations = new Set<{ hooks: WorkflowLifecycleHooks }>();

/**
 * Observes the end of every run, at most once and with no retry. Call it at the top level of a module, so that every
 * run's object has it. Returns the function that undoes it.
 */
export function registerLifecycleHooks(hooks: WorkflowLifecycleHooks): () => void {
  if (currentScope()?.kind === "workflow") {
    throw new Error(
      "registerLifecycleHooks cannot be called from workflow code. Call it at the top level of a module.",
    );
  }
  const registration = { hooks };
  registrations.add(registration);
  return () => void registrations.delete(registration);
}

export const hasLifecycleHooks = (): boolean => registrations.size > 0;

export async function runLifecycleHooks(header: Header, ending: Ending, value: Encoded | undefined): Promise<void> {
  const { runId, workflow: workflowName } = header;
  if (OWN_WORKFLOWS.includes(workflowName)) return;
  const params = { workflowName, run: new Run(runId) };
  for (const { hooks } of [...registrations]) {
    try {
      if (ending.status === "completed") await hooks.onRunCompleted?.(params);
      if (ending.status === "failed") {
        await hooks.onRunFailed?.({ ...params, error: new WorkflowRunFailedError(runId, revive(value), ending) });
      }
    } catch (error) {
      console.error(`A lifecycle hook for run ${runId} threw.`, error);
    }
  }
}
