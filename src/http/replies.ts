// What the API answers. These schemas type the handlers and describe them in OpenAPI. They never parse.
// They stand apart from the journal's types, so that a change there cannot alter the API unnoticed.
import * as z from "zod/mini";
import type { Json } from "./json-value.ts";

const EVENT_TYPES = [
  "run_created",
  "run_started",
  "run_completed",
  "run_failed",
  "run_cancelled",
  "run_paused",
  "run_resumed",
  "run_stalled",
  "run_unstalled",
  "run_cancelling",
  "run_restarted",
  "run_upgraded",
  "step_created",
  "step_started",
  "step_completed",
  "step_failed",
  "step_retrying",
  "hook_created",
  "hook_received",
  "hook_disposed",
  "hook_conflict",
  "wait_created",
  "wait_completed",
  "attr_set",
] as const;

const text = z.optional(z.string());
const count = z.optional(z.number());
const flag = z.optional(z.boolean());
const time = z.string().check(z.meta({ format: "date-time" }));
const status = z.enum(["pending", "running", "completed", "failed", "cancelled"]);
const style = z.enum(["directives", "classes", "world"]);
const value = z.optional(
  z.unknown().check(z.describe('Plain JSON as it is. Anything else is an object with a "$perdure" key.')),
) as z.ZodMiniOptional<z.ZodMiniType<Json>>;

const waiting = { queued: z.optional(z.object({ name: z.string(), key: text })), isDeadlocked: flag };

const wait = z.object({
  kind: z.enum(["sleep", "event", "hook", "webhook", "child", "retry"]),
  name: text,
  until: z.optional(time),
});

const failure = z.object({ name: z.string(), message: text, stepName: text, group: text });

export const runReply = z.object({
  runId: z.string(),
  workflowName: z.string(),
  style,
  instanceId: text,
  version: text,
  status,
  paused: z.boolean(),
  stalled: z.optional(z.object({ reason: z.string(), since: time })),
  failure: z.optional(failure).check(z.describe("In lists only. The message is its first line, cut short.")),
  attributes: z.record(z.string(), z.string()),
  createdAt: time,
  startedAt: z.optional(time),
  completedAt: z.optional(time),
  updatedAt: time,
  expiresAt: z.optional(time),
  startAt: z.optional(time),
  ...waiting,
  build: text,
  generation: count,
  activity: z.optional(z.enum(["working", "waiting", "pausing", "rollingBack"])),
  waitingFor: z.optional(z.array(wait)).check(z.describe("The first five things that a parked run waits for.")),
  errorCode: text,
  cancelReason: text,
  input: value,
  output: value,
  error: value,
});

export const stepReply = z.object({
  runId: z.string(),
  stepId: z.string(),
  stepName: z.string(),
  count,
  rollback: flag,
  status,
  attempt: z.number(),
  createdAt: time,
  startedAt: z.optional(time),
  completedAt: z.optional(time),
  updatedAt: z.optional(time),
  retryAfter: z.optional(time),
  ...waiting,
  input: value,
  output: value,
  error: value,
});

export const eventReply = z.object({
  runId: z.string(),
  eventId: z.string(),
  eventType: z.enum(EVENT_TYPES),
  correlationId: text,
  createdAt: time,
  eventData: z.object({
    workflowName: text,
    generation: count,
    build: text,
    errorCode: text,
    version: text,
    cancelReason: text,
    reason: text,
    stepName: text,
    count,
    rollback: flag,
    config: z.optional(z.unknown()),
    attempt: count,
    retryAfter: z.optional(time),
    resumeAt: z.optional(time),
    eventName: text,
    timedOut: flag,
    childRunId: text,
    childStatus: z.optional(z.enum(["completed", "failed", "cancelled", "deleted"])),
    preview: text,
    token: text,
    isWebhook: flag,
    conflictingRunId: text,
    claimedByRunId: text,
    changes: z.optional(z.array(z.object({ key: z.string(), value: z.nullable(z.string()) }))),
    writer: z.optional(z.object({ type: z.enum(["workflow", "step"]), stepId: text, attempt: count })),
    input: value,
    output: value,
    result: value,
    error: value,
    payload: value,
  }),
});

export const hookReply = z.object({
  runId: z.string(),
  hookId: z.string(),
  token: z.string(),
  isWebhook: z.boolean(),
  createdAt: time,
  metadata: value,
});

export const streamReply = z.object({ name: z.string(), length: z.number(), done: z.boolean() });
export const workflowReply = z.object({
  id: z.string(),
  name: z.string(),
  style,
  schedules: z.optional(z.array(z.string())).check(z.describe("The Cron Triggers that start it.")),
});
const unavailable = z
  .optional(z.array(z.string()))
  .check(z.describe("If it is there, the answer is partial: runs in these index databases may be missing."));

export const searchReply = z.object({
  unavailable,
  runs: z.array(runReply),
  workflows: z.array(workflowReply),
  attributes: z.array(z.object({ key: z.string(), value: z.string() })),
});
export const runIdReply = z.object({ runId: z.string() });

const runCount = z.nullable(z.number()).check(z.describe("Null if the index did not answer, or was not asked."));

const versionReply = z.object({
  version: z.string(),
  unfinishedRuns: runCount,
  isNewest: z.boolean(),
  isKept: z.boolean().check(z.describe("Whether its code is in the Worker's bundle.")),
  replacedAt: z.optional(time),
  pieces: z.array(z.string()),
});
export const pieceReply = z.object({ hash: z.string(), data: z.string() });

const inQueue = { runId: z.string(), since: time };

export const queueReply = z.object({
  kind: z.enum(["concurrency", "throttle", "singleton", "debounce"]),
  name: z.string(),
  key: text,
  limit: count,
  perMs: count,
  holding: z.number(),
  waiting: z.number(),
  holders: z.array(z.object(inQueue)).check(z.describe("The first 20.")),
  next: z.array(z.object({ ...inQueue, priority: z.number() })).check(z.describe("The first 20 that wait, in order.")),
  isDeadlocked: z.boolean(),
});

const trial = z.object({ ms: z.number(), error: text, isUnbound: flag });
const indexFacts = z.object({
  worker: z.string(),
  isPrimary: z.boolean(),
  otherWorkers: z.number(),
  bytes: z.number(),
  isFull: flag,
  joinedAt: z.number(),
  sweptAt: count,
  roundBeganAt: count,
});

/** Its times are milliseconds since 1970, to be compared with `now`. */
export const healthReply = z.object({
  now: z.number(),
  objects: trial,
  indexes: z.array(z.object({ ...trial.shape, name: text, facts: z.optional(indexFacts) })),
  settingsError: text,
  jurisdiction: text,
});

export const pageOf = <Item extends z.ZodMiniType>(item: Item) =>
  z.object({ data: z.array(item), cursor: z.nullable(z.string()), hasMore: z.boolean() });

export const runsReply = z.object({ ...pageOf(runReply).shape, unavailable });

const counts = z.object({
  pending: z.number(),
  running: z.number(),
  completed: z.number(),
  failed: z.number(),
  cancelled: z.number(),
});

export const statsReply = z.object({
  counts,
  bucketMs: z.number(),
  series: z.array(z.object({ at: time, counts })).check(z.describe("By time of creation, oldest first, with no gaps.")),
  workflows: z.array(z.object({ workflowName: z.string(), counts })),
  errors: z.array(z.object({ ...failure.shape, workflowName: z.string(), count: z.number(), runId: z.string() })),
  errorSample: count.check(z.describe("If it is there, `errors` covers only this many of the newest failed runs.")),
  unavailable,
});

const texts = z.optional(z.union([z.string(), z.array(z.string())], "expected text or a list of it"));

export const bulkAction = z.enum(["cancel", "restart", "retry", "upgrade", "delete"]);

/** The parameters of a list, as JSON. Requests are parsed with this one and the one above. */
export const bulkFilter = z.strictObject({
  status: texts,
  workflow: text,
  attribute: texts,
  stalled: z.optional(z.union([z.boolean(), z.string()], "expected true or false")),
  version: text,
  error: text,
  failedStep: text,
  errorGroup: text,
  createdAfter: text,
  createdBefore: text,
});

export const bulkCountReply = z.object({ count: z.number() });

export const bulkJobReply = z.object({
  runId: z.string(),
  status,
  action: bulkAction,
  filter: bulkFilter,
  total: count.check(z.describe("Absent until the job has counted.")),
  done: z.number(),
  failed: z.number(),
  skipped: z.number().check(z.describe("Runs that no longer matched when their turn came.")),
  failures: z.array(z.object({ runId: z.string(), reason: z.string() })).check(z.describe("The first 50.")),
  problem: text.check(z.describe("What is holding the job up.")),
});

export const versionsReply = z.object({ ...pageOf(versionReply).shape, unversionedRuns: runCount });

export type RunJson = z.infer<typeof runReply>;
export type RunsJson = z.infer<typeof runsReply>;
export type CountsJson = z.infer<typeof counts>;
export type StatsJson = z.infer<typeof statsReply>;
export type BulkAction = z.infer<typeof bulkAction>;
export type BulkFilterJson = z.infer<typeof bulkFilter>;
export type BulkCountJson = z.infer<typeof bulkCountReply>;
export type BulkJobJson = z.infer<typeof bulkJobReply>;
export type StepJson = z.infer<typeof stepReply>;
export type EventJson = z.infer<typeof eventReply>;
export type HealthJson = z.infer<typeof healthReply>;
export type HookJson = z.infer<typeof hookReply>;
export type QueueJson = z.infer<typeof queueReply>;
export type SearchJson = z.infer<typeof searchReply>;
export type StreamJson = z.infer<typeof streamReply>;
export type VersionJson = z.infer<typeof versionReply>;
export type VersionsJson = z.infer<typeof versionsReply>;
export type PieceJson = z.infer<typeof pieceReply>;
export type WorkflowJson = z.infer<typeof workflowReply>;
