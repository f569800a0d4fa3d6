import { RunClient } from "../client/transport.ts";
import { revive } from "../client/values.ts";
import { LONGEST_WAIT_MS } from "../engine/waiters.ts";
import type { EventView } from "../journal/events.ts";
import { DEFAULT_CONFIG, type ResolvedConfig } from "./config.ts";
import { errorSummary } from "./names.ts";

/** One of the log's events stands for at most this many of Cloudflare's. */
const EVENTS_PER_POSITION = 4;
const DONE = { done: true, value: undefined } as const;

type Draft = { type: WorkflowInstanceEventType } & Record<string, unknown>;

function shownConfig(config: ResolvedConfig = DEFAULT_CONFIG): object {
  return { ...config, retries: { ...config.retries, delay: config.retries.delay ?? "[dynamic]" } };
}

function stepDrafts({ eventType, eventData, createdAt }: EventView, stepName: string, value: unknown): Draft[] {
  const { attempt, rollback, retryAfter = createdAt } = eventData;
  const prefix = rollback ? "rollback_" : "";
  const failure = (): Draft => ({ type: `${prefix}attempt_errored`, stepName, attempt, error: errorSummary(value) });
  switch (eventType) {
    case "step_created":
      return [
        {
          type: `${prefix}step_started`,
          stepName,
          config: shownConfig(eventData.config as ResolvedConfig | undefined),
        },
      ];
    case "step_started":
      return [{ type: `${prefix}attempt_started`, stepName, attempt }];
    case "step_retrying":
      return [{ ...failure(), retryDelayMs: retryAfter - createdAt }];
    case "step_completed":
      return [
        { type: `${prefix}attempt_completed`, stepName, attempt },
        { type: `${prefix}step_completed`, stepName, ...(!rollback && { output: value }) },
      ];
    default:
      return [failure(), { type: `${prefix}step_errored`, stepName, ...(rollback && { error: errorSummary(value) }) }];
  }
}

function waitDrafts({ eventType, eventData, createdAt }: EventView, stepName: string): Draft[] {
  const { eventName, resumeAt = createdAt, timedOut } = eventData;
  if (eventType === "wait_completed") {
    return [
      { type: eventName === undefined ? "sleep_completed" : timedOut ? "wait_timed_out" : "wait_completed", stepName },
    ];
  }
  const started: Draft =
    eventName === undefined
      ? { type: "sleep_started", stepName, durationMs: resumeAt - createdAt }
      : { type: "wait_started", stepName, eventType: eventName };
  return [started, { type: "workflow_waiting" }];
}

/** Follows a run's log from its start, and tells it in the terms of Cloudflare's `subscribe`. */
export class Subscription implements WorkflowInstanceSubscription {
  readonly #instanceId: string;
  readonly #client: RunClient;
  readonly #options: WorkflowInstanceSubscribeOptions;
  readonly #ready: WorkflowInstanceEvent[] = [];
  readonly #disposal = Promise.withResolvers<undefined>();
  #previous: Promise<unknown> = Promise.resolve();
  #after: number | undefined;
  #isDone = false;
  #params: unknown;
  #rollback: "rollback_completed" | "rollback_errored" | undefined;

  constructor(instanceId: string, runId: string, options: WorkflowInstanceSubscribeOptions) {
    this.#instanceId = instanceId;
    this.#client = new RunClient(runId);
    this.#options = options;
  }

  next(): Promise<IteratorResult<WorkflowInstanceEvent, void>> {
    const result = this.#previous.then(async () => {
      while (this.#ready.length === 0 && !this.#isDone) await Promise.race([this.#fetch(), this.#disposal.promise]);
      const value = this.#ready.shift();
      return value ? { done: false as const, value } : DONE;
    });
    this.#previous = result.catch(() => {});
    return result;
  }

  [Symbol.asyncIterator](): AsyncIterator<WorkflowInstanceEvent, void> {
    return this;
  }

  [Symbol.dispose](): void {
    this.#isDone = true;
    this.#ready.length = 0;
    this.#disposal.resolve(undefined);
  }

  async #fetch(): Promise<void> {
    const { cursor = -1, filter } = this.#options;
    const page = await this.#client.call("events", { after: this.#after, waitMs: LONGEST_WAIT_MS });
    for (const event of page.data) {
      const drafts = this.#draftsOf(event, revive(await this.#client.load(event.value?.stored)));
      if (this.#isDone) return;
      this.#after = event.position;
      for (const [place, draft] of drafts.entries()) {
        const eventId = event.position * EVENTS_PER_POSITION + place;
        if (eventId <= cursor || (filter && !filter.includes(draft.type))) continue;
        this.#ready.push({
          instanceId: this.#instanceId,
          eventId,
          timestamp: event.createdAt,
          ...draft,
        } as WorkflowInstanceEvent);
      }
    }
    this.#isDone ||= page.ended && !page.hasMore;
  }

  #draftsOf(event: EventView, value: unknown): Draft[] {
    const { eventType, eventData } = event;
    const stepName = `${eventData.stepName ?? ""}-${eventData.count}`;
    if (eventType.startsWith("wait_")) return waitDrafts(event, stepName);
    if (!eventType.startsWith("step_")) return this.#runDrafts(event, value);
    const opening: Draft[] = eventData.rollback && !this.#rollback ? [{ type: "rollback_started" }] : [];
    if (eventData.rollback) this.#rollback = eventType === "step_failed" ? "rollback_errored" : "rollback_completed";
    return [...opening, ...stepDrafts(event, stepName, value)];
  }

  #runDrafts({ eventType }: EventView, value: unknown): Draft[] {
    const closing: Draft[] = this.#rollback ? [{ type: this.#rollback }] : [];
    switch (eventType) {
      case "run_created":
        [this.#params] = value as unknown[];
        return [{ type: "workflow_queued" }];
      case "run_started":
        return [{ type: "workflow_started", params: this.#params }, { type: "workflow_running" }];
      case "run_paused":
        return [{ type: "workflow_waiting_for_pause" }, { type: "workflow_paused" }];
      case "run_resumed":
      case "run_restarted":
        return [{ type: "workflow_running" }];
      case "run_completed":
        return [{ type: "workflow_completed", output: value }];
      case "run_failed":
        return [...closing, { type: "workflow_errored", error: errorSummary(value) }];
      case "run_cancelled":
        return [...closing, { type: "workflow_terminated" }];
      default:
        return [];
    }
  }
}
