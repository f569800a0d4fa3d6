import * as z from "zod/mini";
import { createInstance } from "../../classes/create.ts";
import { waitForEnd } from "../../client/run.ts";
import { type StartOptions, start } from "../../client/start.ts";
import { EntityConflictError, invalid, messageOf } from "../../codec/errors.ts";
import { applyAttributeChanges, checkName, toAttributeChanges } from "../../codec/names.ts";
import { derivedRunId } from "../../journal/ids.ts";
import { platform } from "../../scope/platform.ts";
import { optional, paging, valueOptions, wait } from "../fields.ts";
import { filterQuery, toRunFilter } from "../filter.ts";
import { Presenter, presentSummary } from "../present.ts";
import { pageOf, runIdReply, runReply, runsReply, workflowReply } from "../replies.ts";
import { IDEMPOTENCY_HEADER, idempotencyKeyOf, route } from "../route.ts";
import { registeredWorkflows, requireWorkflow } from "../workflows.ts";

const duration = z.union([z.string(), z.number()], "Give text or a number of milliseconds");

export const startBody = z.strictObject({
  workflow: z.string().check(z.describe("A full id, a function name that only one workflow has, or a binding name.")),
  args: optional(z.array(z.unknown()), "The function's arguments. A class's params are the first."),
  attributes: optional(z.record(z.string(), z.string()), "Labels to find the run by."),
  idempotencyKey: optional(z.string(), "One run per workflow and key, while that run is retained."),
  startAt: optional(duration, "A duration or an ISO time. The run is pending until then."),
  retention: optional(duration, 'How long the run is kept after it ends, or "forever".'),
  priority: optional(z.number(), "Where the run or its steps wait for a limit, a higher one goes first. 0 by default."),
  instanceId: optional(z.string(), "For a binding: the id of the instance."),
});

function checkAttributes(attributes: unknown): void {
  try {
    applyAttributeChanges({}, toAttributeChanges(attributes));
  } catch (error) {
    throw invalid(messageOf(error));
  }
}

async function startInstance(
  binding: string,
  args: unknown[],
  given: string | undefined,
  options: StartOptions,
): Promise<{ runId: string; instanceId: string }> {
  const { idempotencyKey: key } = options;
  if (args.length > 1) throw invalid(`${binding} is a class, so args takes one item: its params.`);
  const id = given ?? (key && (await derivedRunId("key", binding, key)).replace("wrun_", "key-"));
  const { id: instanceId, runId, created } = await createInstance(binding, { id, params: args[0] }, options);
  if (!created && !key) throw new EntityConflictError(`An instance "${id}" of ${binding} exists already.`);
  return { runId, instanceId };
}

export const startedReply = z.object({ ...runIdReply.shape, instanceId: z.optional(z.string()) });

export async function startWorkflow(
  request: Request,
  { workflow: name, args = [], instanceId, ...options }: z.infer<typeof startBody>,
): Promise<z.infer<typeof startedReply>> {
  const workflow = requireWorkflow(checkName("workflow", name.trim()));
  checkAttributes(options.attributes ?? {});
  options.idempotencyKey ??= idempotencyKeyOf(request);
  if (options.idempotencyKey !== undefined) checkName("idempotencyKey", options.idempotencyKey);
  if (workflow.style === "classes") return startInstance(workflow.id, args, instanceId, options);
  if (instanceId !== undefined) throw invalid("Only a binding's runs have an instanceId. Use idempotencyKey.");
  const { runId } = await start({ workflowId: workflow.id }, args, options);
  return { runId };
}

const startRun = route({
  name: "startRun",
  summary: "Start a run",
  method: "POST",
  path: "/runs",
  headers: IDEMPOTENCY_HEADER,
  body: startBody,
  status: 201,
  reply: startedReply,
  handle: ({ request, body }) => startWorkflow(request, body),
});

const listRuns = route({
  name: "listRuns",
  summary: "List runs, newest first",
  method: "GET",
  path: "/runs",
  query: z.object({ ...filterQuery.shape, ...paging }),
  reply: runsReply,
  async handle({ query: { limit, cursor, order, ...filter } }) {
    const page = await platform().directory.listRuns(toRunFilter(filter), { limit, cursor, order });
    return { ...page, data: page.data.map(presentSummary) };
  },
});

const getRun = route({
  name: "getRun",
  summary: "Read a run, after waiting up to `wait` for its end",
  method: "GET",
  path: "/runs/:id",
  query: z.object({ wait, ...valueOptions }),
  reply: runReply,
  handle: async ({ params: { id }, query }) => new Presenter(id, query).run(await waitForEnd(id, query.wait ?? 0)),
});

const listWorkflows = route({
  name: "listWorkflows",
  summary: "List the workflows that this Worker has",
  method: "GET",
  path: "/workflows",
  reply: pageOf(workflowReply),
  handle: async () => ({ data: registeredWorkflows(), cursor: null, hasMore: false }),
});

export const runRoutes = [startRun, listRuns, getRun, listWorkflows];
