// The run that does a bulk action. Each generation takes one page of the list, so its log stays short. Jobs outlive
// deploys: keep the order of its steps, and only add to what they take and give.
import { BULK_WORKFLOW } from "../client/own-workflows.ts";
import { callRun, RunClient } from "../client/transport.ts";
import { revive } from "../client/values.ts";
import { messageOf, WorkflowError, WorkflowRunCancelledError, WorkflowRunNotFoundError } from "../codec/errors.ts";
import { cancelled, continueAsNew, sleep } from "../directives/primitives.ts";
import type { RunContext } from "../engine/program.ts";
import type { BulkRequest } from "../engine/protocol.ts";
import type { RunFilter } from "../journal/filter.ts";
import type { RunView } from "../journal/views.ts";
import { counter, totalOf } from "../scope/counter.ts";
import { defineStep, defineWorkflow } from "../scope/definitions.ts";
import { platform, requireWhole } from "../scope/platform.ts";
import { type AsyncFunction, currentScope } from "../scope/scope.ts";
import { withinTime } from "../scope/time-limit.ts";
import type { BulkFilterJson, BulkJobJson } from "./replies.ts";

/** With the job's own calls, under the Free plan's 1,000 from one invocation. */
const RUNS_PER_PAGE = 500;
const RUNS_PER_STEP = 50;
/** Lets the index hear of what happened just before the job began. */
const INDEX_LAG_MS = 1500;
/** Some five minutes, for which a deploy may leave an object on a build that does not know the call. */
const MOST_TRIES = 10;
const CALL_TIMEOUT_MS = 60_000;
const MOST_FAILURES = 50;
const LONGEST_REASON = 300;

export type Progress = Pick<BulkJobJson, "total" | "done" | "failed" | "skipped" | "failures">;

type Order = Pick<BulkRequest, "action" | "filter" | "upgrade" | "force">;

export interface Job extends Order {
  /** The filter as it was written, to show. */
  given: BulkFilterJson;
  cursor?: string;
  progress?: Progress;
}

interface Listed {
  runId: string;
  parent?: string;
}

type Outcome = "done" | "skipped" | { runId: string; reason: string };

const ownRun = (): RunContext => currentScope()?.run as RunContext;

/** A step that waits out any outage. */
function patientStep<Fn extends AsyncFunction>(name: string, body: Fn): Fn {
  const retryDelay = (attempt: number): number => Math.min(1000 * 2 ** (attempt - 1), 60_000);
  return Object.assign(defineStep(`step//perdure//${name}`, body), {
    maxRetries: Number.POSITIVE_INFINITY,
    retryDelay,
  });
}

const count = patientStep("bulkCount", async (filter: RunFilter): Promise<{ progress: Progress }> => {
  const total = totalOf(requireWhole(await counter().count(filter)).counts);
  return { progress: { total, done: 0, failed: 0, skipped: 0, failures: [] } };
});

const list = patientStep("bulkList", async ({ action, filter }: Order, cursor: string | undefined) => {
  await ownRun().refill();
  // A parent is stopped before its children, and retried after them.
  const order = action === "retry" ? "desc" : "asc";
  const page = requireWhole(await platform().directory.listRuns(filter, { limit: RUNS_PER_PAGE, cursor, order }));
  const runs = page.data.map(({ runId, attributes }): Listed => ({ runId, parent: attributes.$parentRunId }));
  return { runs, cursor: (page.hasMore && page.cursor) || undefined };
});

async function actOn(runId: string, request: BulkRequest, isLastTry: boolean): Promise<Outcome> {
  try {
    return await withinTime(callRun(runId, "bulk", request), CALL_TIMEOUT_MS, "The run");
  } catch (error) {
    if (WorkflowRunNotFoundError.is(error)) return request.action === "delete" ? "done" : "skipped";
    if (!(error instanceof WorkflowError) && !isLastTry) throw error;
    return { runId, reason: messageOf(error).slice(0, LONGEST_REASON).toWellFormed() };
  }
}

/** Runs are called side by side, but for a parent and its child, which keep the order of the list. */
function wavesOf(runs: Listed[]): Listed[][] {
  const waves: Listed[][] = [];
  for (const run of runs) {
    const isRelated = (other: Listed): boolean => other.parent === run.runId || other.runId === run.parent;
    const at = waves.findLastIndex((wave) => wave.some(isRelated)) + 1;
    waves[at] = [...(waves[at] ?? []), run];
  }
  return waves;
}

/** A run knows the job's id as the key of a request, so this can be repeated, and then counts the same. */
const act = patientStep("bulkAct", async (order: Order, runs: Listed[], before: Progress) => {
  const scope = currentScope();
  const { runId: key, createdAt: beganAt } = ownRun().state.header;
  const isLastTry = scope?.kind === "step" && scope.attempt.number >= MOST_TRIES;
  const request = { ...order, key, beganAt };
  const outcomes: Outcome[] = [];
  for (const wave of wavesOf(runs)) {
    outcomes.push(...(await Promise.all(wave.map(({ runId }) => actOn(runId, request, isLastTry)))));
  }
  const failures = outcomes.filter((outcome) => typeof outcome === "object");
  const progress: Progress = {
    total: before.total,
    done: before.done + outcomes.filter((outcome) => outcome === "done").length,
    skipped: before.skipped + outcomes.filter((outcome) => outcome === "skipped").length,
    failed: before.failed + failures.length,
    failures: [...before.failures, ...failures].slice(0, MOST_FAILURES),
  };
  return { progress };
});

async function runJob(job: Job): Promise<Pick<Progress, "done" | "failed">> {
  const { createdAt } = ownRun().state.header;
  const filter = { ...job.filter, createdBefore: Math.min(job.filter.createdBefore ?? createdAt, createdAt) };
  const order: Order = { action: job.action, upgrade: job.upgrade, force: job.force, filter };
  if (!job.progress) await sleep(INDEX_LAG_MS);
  let { progress } = job.progress ? { progress: job.progress } : await count(filter);
  const { runs, cursor } = await list(order, job.cursor);
  for (let at = 0; at < runs.length; at += RUNS_PER_STEP) {
    ({ progress } = await act(order, runs.slice(at, at + RUNS_PER_STEP), progress));
  }
  return cursor ? continueAsNew({ ...job, cursor, progress }) : { done: progress.done, failed: progress.failed };
}

export const bulkJob = defineWorkflow(BULK_WORKFLOW, (job: Job) => {
  const { runId } = ownRun().state.header;
  const stop = (reason: string | undefined): Promise<never> =>
    Promise.reject(new WorkflowRunCancelledError(runId, reason));
  return Promise.race([cancelled().then(stop), runJob(job)]);
});

const handledIn = ({ done, failed, skipped }: Progress): number => done + failed + skipped;

/** Progress is in the results of the job's steps, and between two generations in its arguments. */
export async function readJob(view: RunView): Promise<{ job: Job; progress?: Progress; problem?: string }> {
  const client = new RunClient(view.runId);
  const read = async <Value>(stored: RunView["input"]) => revive(await client.load(stored)) as Value | undefined;
  const [job] = (await read<[Job]>(view.input)) as [Job];
  const { data: steps } = await client.call("steps", { order: "desc", limit: 3 });
  const results = await Promise.all(steps.map((step) => read<{ progress?: Progress }>(step.output)));
  // The job may have gone on to its next generation between the two calls.
  const known = [...results, job].flatMap((each) => each?.progress ?? []);
  const [progress] = known.sort((a, b) => handledIn(b) - handledIn(a));
  const error = view.error ?? (view.completedAt === undefined ? steps[0]?.error : undefined);
  return { job, progress, problem: error === undefined ? undefined : messageOf(await read(error)) };
}
