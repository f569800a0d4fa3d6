import { ulid } from "ulid";
import { type Duration, toDeadline, toMilliseconds } from "../codec/duration.ts";
import { FatalError, invalid, messageOf } from "../codec/errors.ts";
import { type Attributes, applyAttributeChanges, checkName, toAttributeChanges } from "../codec/names.ts";
import type { CreateRequest, StartedRun } from "../engine/protocol.ts";
import type { Header } from "../journal/entries.ts";
import { derivedRunId } from "../journal/ids.ts";
import { builtInId, defineBuiltIn } from "../scope/definitions.ts";
import type { KeyFunction, WorkflowLimits } from "../scope/flow.ts";
import { engineNow, platform } from "../scope/platform.ts";
import { currentScope } from "../scope/scope.ts";
import { checkVersioning, newestVersion } from "../scope/versions.ts";
import { Run } from "./run.ts";
import { isInsideRun, newKey, RunClient } from "./transport.ts";
import { Shipment } from "./values.ts";

const DEFAULT_RETENTION = "30 days";

export type Retention = Duration | "forever";

export interface StartOptions {
  /** One run per workflow and key, for as long as that run is retained. */
  idempotencyKey?: string;
  /** The run is `pending` until then. */
  startAt?: Duration;
  /** How long the run is kept after it ends. `WORKFLOW_RETENTION`, or else 30 days, by default. */
  retention?: Retention;
  /** Where the run or its steps wait for a limit, a higher one goes first. 0 by default. */
  priority?: number;
  attributes?: Attributes;
  allowReservedAttributes?: boolean;
  /** The Workflow SDK's spelling of `retention: 0`. */
  experimental_retention?: 0 | "default";
  /** Accepted and ignored: a run starts on the version of the code that starts it. */
  deploymentId?: string;
  /** Accepted and ignored: Cloudflare places the run's object near whatever starts it. */
  region?: string;
  /** Accepted and ignored: there is one World. */
  world?: object;
}

/** A "use workflow" function, or its id. */
export type WorkflowReference<Args extends unknown[], Result> =
  (((...args: Args) => Promise<Result>) & WorkflowLimits<KeyFunction<NoInfer<Args>>, string>) | { workflowId: string };

export function retentionMs(retention: Retention | undefined): number | null {
  const chosen = retention ?? platform().setting("WORKFLOW_RETENTION") ?? DEFAULT_RETENTION;
  if (typeof chosen === "string" && chosen.trim().toLowerCase() === "forever") return null;
  try {
    return toMilliseconds(chosen, engineNow());
  } catch (error) {
    const source = retention === undefined ? "WORKFLOW_RETENTION" : "retention";
    throw invalid(`${source} must be "forever" or a duration. ${messageOf(error)}`);
  }
}

function deadlineOf(startAt: Duration | undefined): number | undefined {
  try {
    return startAt === undefined ? undefined : toDeadline(startAt, engineNow());
  } catch (error) {
    throw invalid(`startAt: ${messageOf(error)}`);
  }
}

function priorityOf({ priority }: StartOptions): number | undefined {
  if (priority === undefined || Number.isFinite(priority)) return priority || undefined;
  throw invalid(
    `priority must be a number, not ${typeof priority === "string" ? JSON.stringify(priority) : priority}.`,
  );
}

function attributesOf({ attributes = {}, allowReservedAttributes }: StartOptions): Attributes {
  const parent = currentScope()?.run?.state;
  const $parentRunId = parent?.header.runId;
  const lineage: Attributes = $parentRunId
    ? { $parentRunId, $rootRunId: parent?.attributes.$rootRunId ?? $parentRunId }
    : {};
  return applyAttributeChanges(lineage, toAttributeChanges(attributes, allowReservedAttributes));
}

export interface NewRun extends Pick<Header, "runId" | "workflow" | "style" | "instanceId" | "schedule"> {
  args: unknown[];
  isNamed: boolean;
  retention?: Header["retention"];
  locationHint?: string;
}

/** Creates a run of either style. `created` is false if there is one with its id already. */
export async function createRun(
  { args, locationHint, ...chosen }: NewRun,
  options: StartOptions,
): Promise<StartedRun & { runId: string }> {
  const scope = currentScope();
  const kept = retentionMs(options.retention ?? (options.experimental_retention === 0 ? 0 : undefined));
  const shipment = new Shipment(chosen.runId);
  const request: CreateRequest = {
    ...chosen,
    key: newKey(),
    defer: isInsideRun(),
    version: scope?.run?.state.version ?? newestVersion(),
    origin: scope?.kind === "request" ? scope.origin : scope?.run.state.header.origin,
    startAt: deadlineOf(options.startAt),
    retention: chosen.retention ?? { success: kept, error: kept },
    priority: priorityOf(options),
    traceparent: platform().traceparent?.(),
    attributes: attributesOf(options),
    input: await shipment.encode(args, `The arguments of ${chosen.workflow}`, 1),
  };
  request.hasLiveParts = shipment.hasLiveParts;
  const { runId = chosen.runId, ...started } = await new RunClient(chosen.runId, { locationHint }).call(
    "create",
    request,
  );
  if (started.created && runId === chosen.runId) await shipment.dispatch();
  return { ...started, runId };
}

async function namedRunId(workflow: string, idempotencyKey: string | undefined): Promise<string | undefined> {
  if (idempotencyKey !== undefined) return derivedRunId("key", workflow, checkName("idempotencyKey", idempotencyKey));
  const scope = currentScope();
  // However often the step that stands for a workflow's `start` is attempted, it names the same child.
  if (scope?.kind === "step" && scope.name === builtInId("start")) return derivedRunId("child", scope.attempt.stepId);
  return undefined;
}

const startById = defineBuiltIn("start", async (workflow: string, args: unknown[], options: StartOptions) => {
  const named = await namedRunId(workflow, options.idempotencyKey);
  const run = { runId: named ?? `wrun_${ulid()}`, isNamed: named !== undefined, workflow, args };
  return new Run((await createRun({ ...run, style: "directives" }, options)).runId);
});

/** Starts a run, and resolves as soon as it is durable. */
export function start<Args extends unknown[], Result>(
  workflow: WorkflowReference<Args, Result>,
  args: NoInfer<Args>,
  options?: StartOptions,
): Promise<Run<Result>>;
export function start<Result>(workflow: WorkflowReference<[], Result>, options?: StartOptions): Promise<Run<Result>>;
export async function start(workflow: object, second: unknown = [], third?: StartOptions): Promise<Run> {
  const id = (workflow as { workflowId?: unknown } | undefined)?.workflowId;
  if (typeof id !== "string") {
    throw new FatalError(
      'start() needs a workflow. Check that the function begins with "use workflow", and that the Worker is built by ' +
        "`perdure build` or the Vite plugin.",
    );
  }
  checkVersioning(`versioning of ${id}`, Reflect.get(workflow, "versioning"));
  if (Array.isArray(second)) return startById(id, second, third ?? {});
  const isOptions =
    typeof second === "object" && second !== null && Object.keys(second).every((key) => OPTIONS.has(key));
  if (!isOptions)
    throw new FatalError("start() takes the workflow's arguments as a list: start(workflow, [argument]).");
  return startById(id, [], second);
}

const OPTIONS = new Set(
  "idempotencyKey priority startAt retention attributes allowReservedAttributes experimental_retention deploymentId region world".split(
    " ",
  ),
);
