import * as z from "zod/mini";
import { BULK_WORKFLOW } from "../../client/own-workflows.ts";
import { waitForEnd } from "../../client/run.ts";
import { start } from "../../client/start.ts";
import { invalid, notFound } from "../../codec/errors.ts";
import { checkFilter, type RunFilter } from "../../journal/filter.ts";
import { RUN_STATUSES, type RunStatus } from "../../journal/views.ts";
import { counter, totalOf } from "../../scope/counter.ts";
import { requireWhole } from "../../scope/platform.ts";
import { bulkJob, readJob } from "../bulk-job.ts";
import { json } from "../errors.ts";
import { optional, wait } from "../fields.ts";
import { checkWorkflow, filterQuery, toRunFilter } from "../filter.ts";
import {
  type BulkAction,
  type BulkFilterJson,
  bulkAction,
  bulkCountReply,
  bulkFilter,
  bulkJobReply,
  runIdReply,
} from "../replies.ts";
import { IDEMPOTENCY_HEADER, idempotencyKeyOf, parse, route } from "../route.ts";
import { retryBody } from "./control.ts";

/** Whatever the app keeps its own runs for, the outcome must be there to read. */
const JOB_RETENTION = "7 days";
const UNFINISHED = ["pending", "running"] as const;

/** Other runs are neither counted nor called. */
const APPLIES_TO: Record<BulkAction, readonly RunStatus[]> = {
  cancel: UNFINISHED,
  upgrade: UNFINISHED,
  retry: ["failed"],
  restart: RUN_STATUSES,
  delete: RUN_STATUSES,
};

/** A blank is refused, and not left out as in a query: an unset variable in a script must not widen the filter. */
function parseFilter(given: BulkFilterJson): RunFilter {
  const fields = Object.entries(given).map(([name, value]) => {
    const texts = [value].flat().map(String);
    if (texts.length === 0 || texts.some((text) => text.trim() === "")) throw invalid(`filter.${name} is empty.`);
    return [name, name === "status" || name === "attribute" ? texts : texts[0]];
  });
  if (fields.length === 0) {
    throw invalid(`The filter may not be empty. Give any of: ${Object.keys(filterQuery.shape).join(", ")}.`);
  }
  const filter = toRunFilter(parse(filterQuery, Object.fromEntries(fields), "filter"));
  if (fields.length === 1 && filter.stalled === false)
    throw invalid("stalled: false alone would match nearly every run.");
  return filter;
}

const startJob = route({
  name: "startBulkJob",
  summary: "Start a job that acts on every run that matches, or with `dryRun` count those runs",
  method: "POST",
  path: "/runs/bulk",
  headers: IDEMPOTENCY_HEADER,
  body: z.strictObject({
    action: bulkAction,
    filter: bulkFilter,
    dryRun: optional(z.boolean(), "Changes nothing, and answers 200 with the count."),
    ...retryBody.shape,
  }),
  status: 202,
  reply: z.union([runIdReply, bulkCountReply]),
  async handle({ request, body: { action, filter: given, dryRun, upgrade, force } }) {
    if ((upgrade || force) && action !== "retry") {
      throw invalid(`${upgrade ? "upgrade" : "force"} goes with retry, and not with ${action}.`);
    }
    const asked = parseFilter(given);
    checkFilter(asked);
    await checkWorkflow(asked.workflowName);
    const filter = { ...asked, status: APPLIES_TO[action].filter((status) => asked.status?.includes(status) ?? true) };
    if (dryRun) return json({ count: totalOf(requireWhole(await counter().count(filter)).counts) });
    const job = { action, filter, given, upgrade, force };
    const { runId } = await start(bulkJob, [job], {
      idempotencyKey: idempotencyKeyOf(request),
      retention: JOB_RETENTION,
    });
    return { runId };
  },
});

const getJob = route({
  name: "getBulkJob",
  summary: "Read a bulk job's progress, after waiting up to `wait` for its end",
  method: "GET",
  path: "/runs/bulk/:id",
  query: z.object({ wait }),
  reply: bulkJobReply,
  async handle({ params: { id }, query }) {
    const view = await waitForEnd(id, query.wait ?? 0);
    if (view.workflowName !== BULK_WORKFLOW) throw notFound(`Run ${id} is not a bulk job.`);
    const { job, progress, problem } = await readJob(view);
    const { done = 0, failed = 0, skipped = 0, failures = [] } = progress ?? {};
    const total = progress && Math.max(progress.total ?? 0, done + failed + skipped);
    // Runs that had left the filter by the time that their page was listed were never called.
    const passedOver = view.status === "completed" ? (total ?? 0) - done - failed : skipped;
    const state = { runId: id, status: view.status, action: job.action, filter: job.given };
    return { ...state, total, done, failed, skipped: passedOver, failures, problem };
  },
});

export const bulkRoutes = [startJob, getJob];
