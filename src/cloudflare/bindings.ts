import { env } from "cloudflare:workers";
import { messageOf, WorkflowWorldError } from "../codec/errors.ts";
import { indexName } from "../codec/index-space.ts";
import type { Reply } from "../engine/protocol.ts";
import { completeEnv } from "../scope/env-additions.ts";

/** A run's object as seen over RPC, without the types that would try to follow every value through it. */
export interface RunStub {
  call(runId: string, method: string, request: unknown): Promise<Reply>;
  session(runId: string): ((method: string, request: unknown) => Promise<Reply>) & Disposable;
  revive(): Promise<boolean>;
  fetch(url: string, init: RequestInit): Promise<Response>;
}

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

export const runsBinding = (): DurableObjectNamespace =>
  required(
    "WORKFLOW_RUNS",
    '"durable_objects": { "bindings": [{ "name": "WORKFLOW_RUNS", "class_name": "WorkflowRunObject" }] },\n' +
      '"migrations": [{ "tag": "v1", "new_sqlite_classes": ["WorkflowRunObject"] }]',
  );

const JURISDICTIONS = ["eu", "fedramp", "fedramp-high", "us"];

/** Where objects are kept. The local runtime has no jurisdictions, so there the variable is only checked. */
export function jurisdiction(): DurableObjectJurisdiction | undefined {
  const name = setting("WORKFLOW_JURISDICTION")?.toLowerCase() as DurableObjectJurisdiction | undefined;
  if (name === undefined) return undefined;
  try {
    runsBinding().jurisdiction(name);
    return name;
  } catch (error) {
    if (/not implemented/.test(messageOf(error)) && JURISDICTIONS.includes(name)) return undefined;
    const message = `WORKFLOW_JURISDICTION is ${JSON.stringify(name)}. It must be one of ${JURISDICTIONS.join(", ")}, or unset.`;
    throw WorkflowWorldError.is(error) ? error : new WorkflowWorldError(message, { status: 500, code: "jurisdiction" });
  }
}

export function runStub(name: string, locationHint?: string): RunStub {
  const place = jurisdiction();
  const namespace = place ? runsBinding().jurisdiction(place) : runsBinding();
  return namespace.getByName(name, { locationHint: locationHint as DurableObjectLocationHint }) as unknown as RunStub;
}

const indexBinding = (): D1Database =>
  required("WORKFLOW_INDEX", '"d1_databases": [{ "binding": "WORKFLOW_INDEX", "database_name": "workflow-index" }]');

/** `WORKFLOW_INDEX`, and then `WORKFLOW_INDEX_2` and so on up to the first that is missing. */
export function indexBindings(): [D1Database, ...D1Database[]] {
  const databases: [D1Database, ...D1Database[]] = [indexBinding()];
  for (;;) {
    const next = Reflect.get(env, indexName(databases.length + 1)) as D1Database | undefined;
    if (typeof next?.batch !== "function") return databases;
    databases.push(next);
  }
}

export const bindingNames = (): string[] => Object.keys(env);

/** A variable as text, whether the configuration gave it as a string, a number or a boolean. Empty is unset. */
export function setting(name: string): string | undefined {
  return String(read(name) ?? "").trim() || undefined;
}
