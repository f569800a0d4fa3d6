import { env } from "cloudflare:workers";
import { WorkflowWorldError } from "../codec/errors.ts";
import { completeEnv } from "../scope/env-additions.ts";
import type { WorkflowRunObject } from "./run-object.ts";

/** Nothing is kept from `env`, which can be replaced. Every run's object reads it here before any of the app's code runs. */
function read(name: string): unknown {
  completeEnv(env);
  return Reflect.get(env, name);
}

function required<Binding>(name: string, lines: string): Binding {
  const binding = read(name) as Binding | undefined;
  if (binding) return binding;
  throw new WorkflowWorldError(
    `The binding ${name} is missing. Run \`npx perdure init\`, or add to wrangler.jsonc:\n${lines}`,
    {
      status: 500,
      code: "missing_binding",
    },
  );
}

export const runsBinding = (): DurableObjectNamespace<WorkflowRunObject> =>
  required(
    "WORKFLOW_RUNS",
    '"durable_objects": { "bindings": [{ "name": "WORKFLOW_RUNS", "class_name": "WorkflowRunObject" }] },\n' +
      '"migrations": [{ "tag": "v1", "new_sqlite_classes": ["WorkflowRunObject"] }]',
  );

export const indexBinding = (): D1Database =>
  required("WORKFLOW_INDEX", '"d1_databases": [{ "binding": "WORKFLOW_INDEX", "database_name": "workflow-index" }]');

/** A variable as text, whether the configuration gave it as a string, a number or a boolean. Empty is unset. */
export function setting(name: string): string | undefined {
  return String(read(name) ?? "").trim() || undefined;
}
