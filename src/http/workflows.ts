import { settingsOf } from "../classes/settings.ts";
import { parseWorkflowName } from "../client/observability.ts";
import { OWN_WORKFLOWS } from "../client/own-workflows.ts";
import { WorkflowNotRegisteredError } from "../codec/errors.ts";
import { appRegistry } from "../scope/registry.ts";
import { declaredSchedules } from "../scope/schedules.ts";
import { likelyCause } from "../scope/unregistered.ts";
import { refusal } from "./errors.ts";
import type { WorkflowJson } from "./replies.ts";

const MOST_NAMES = 20;

function withSchedules(workflow: WorkflowJson): WorkflowJson {
  const crons = new Set([...(declaredSchedules.get(workflow.id) ?? []), ...(settingsOf(workflow.id).schedules ?? [])]);
  return crons.size > 0 ? { ...workflow, schedules: [...crons] } : workflow;
}

export function registeredWorkflows(): WorkflowJson[] {
  const workflows: WorkflowJson[] = [
    ...appRegistry.workflowIds
      .filter((id) => !OWN_WORKFLOWS.includes(id))
      .map((id) => ({ id, name: parseWorkflowName(id)?.shortName ?? id, style: "directives" as const })),
    ...[...appRegistry.classPrograms.keys()].map((id) => ({ id, name: id, style: "classes" as const })),
  ];
  return workflows.map(withSchedules).sort((a, b) => a.name.localeCompare(b.name));
}

/** By id or binding name, or else by a function name that only one workflow has. */
export function findWorkflow(given: string): WorkflowJson | undefined {
  const workflows = registeredWorkflows();
  const exact = workflows.find(({ id }) => id === given);
  const named = workflows.filter(({ name }) => name === given);
  if (exact || named.length <= 1) return exact ?? named[0];
  const ids = named.map(({ id }) => id).join(", ");
  throw refusal(400, "ambiguous_workflow", `${named.length} workflows are called "${given}". Give one of: ${ids}`);
}

export function requireWorkflow(given: string): WorkflowJson {
  const workflow = findWorkflow(given);
  if (workflow) return workflow;
  const error = new WorkflowNotRegisteredError(given, likelyCause(given));
  const names = registeredWorkflows().map(({ name }) => name);
  const rest = names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more` : "";
  if (names.length > 0) error.message += ` This Worker has: ${names.slice(0, MOST_NAMES).join(", ")}${rest}`;
  throw error;
}
