import type { Value } from "../journal/entries.ts";
import type { EventView } from "../journal/events.ts";
import { DEFAULT_CONFIG, type ResolvedConfig } from "./config.ts";
import { errorSummary, shownName } from "./names.ts";

const each = (prefixes: string, suffixes: string): string[] =>
  prefixes.split(" ").flatMap((prefix) => suffixes.split(" ").map((suffix) => `${prefix}_${suffix}`));

export const EVENT_TYPES = new Set([
  ...each("workflow", "queued started running paused waiting_for_pause waiting completed errored terminated"),
  ...each("step attempt rollback rollback_step rollback_attempt", "started completed errored"),
  ...each("sleep wait", "started completed"),
  "wait_timed_out",
]);

/** A stored value, and the fields of the event that it becomes. */
interface Shown {
  stored: Value | undefined;
  as(value: unknown): object;
}

type Draft = { type: WorkflowInstanceEventType; shown?: Shown } & Record<string, unknown>;

const errorOf = ({ value }: EventView): Shown => ({
  stored: value?.stored,
  as: (error) => ({ error: errorSummary(error) }),
});

const outputOf = ({ value }: EventView): Shown => ({
  stored: value?.stored,
  as: (output) => (output === undefined ? {} : { output }),
});

const paramsOf = (stored: Value | undefined): Shown => ({
  stored,
  as: (args) => ({ params: (args as unknown[])[0] ?? {} }),
});

function shownConfig(config: ResolvedConfig = DEFAULT_CONFIG): object {
  return { ...config, retries: { ...config.retries, delay: config.retries.delay ?? "[dynamic]" } };
}

function stepDrafts(event: EventView, stepName: string, wasRunning: boolean): Draft[] {
  const { attempt, rollback, config, retryAfter = event.createdAt } = event.eventData;
  const prefix = rollback ? "rollback_" : "";
  const failure: Draft = { type: `${prefix}attempt_errored`, stepName, attempt, shown: errorOf(event) };
  switch (event.eventType) {
    case "step_created":
      return [{ type: `${prefix}step_started`, stepName, config: shownConfig(config as ResolvedConfig | undefined) }];
    case "step_started":
      return [{ type: `${prefix}attempt_started`, stepName, attempt }];
    case "step_retrying":
      return [{ ...failure, retryDelayMs: retryAfter - event.createdAt }];
    case "step_completed":
      return [
        { type: `${prefix}attempt_completed`, stepName, attempt },
        { type: `${prefix}step_completed`, stepName, shown: rollback ? undefined : outputOf(event) },
      ];
    default:
      return [
        ...(wasRunning ? [failure] : []),
        { type: `${prefix}step_errored`, stepName, shown: rollback && errorOf(event) },
      ];
  }
}

function waitDrafts({ eventType, eventData, createdAt }: EventView, stepName: string): Draft[] {
  const { eventName, resumeAt = createdAt, timedOut } = eventData;
  if (eventType === "wait_completed") {
    const type = eventName === undefined ? "sleep_completed" : timedOut ? "wait_timed_out" : "wait_completed";
    return [{ type, stepName }];
  }
  const started: Draft =
    eventName === undefined
      ? { type: "sleep_started", stepName, durationMs: Math.max(0, resumeAt - createdAt) }
      : { type: "wait_started", stepName, eventType: eventName };
  return [started, { type: "workflow_waiting" }];
}

/** Retells a run's events, given in order from the first, in the terms of Cloudflare's `subscribe`. */
export class Narrator {
  /** The steps that have an attempt under way. */
  readonly #running = new Set<string | undefined>();
  #input: Value | undefined;
  #previous: EventView["eventType"] | undefined;
  #isPausing = false;
  #rollback: "rollback_completed" | "rollback_errored" | undefined;

  tell(event: EventView): Draft[] {
    const drafts = this.#draftsOf(event);
    this.#previous = event.eventType;
    if (!this.#isPausing || this.#running.size > 0) return drafts;
    this.#isPausing = false;
    return [...drafts, { type: "workflow_paused" }];
  }

  #draftsOf(event: EventView): Draft[] {
    const { eventType, eventData, correlationId } = event;
    const stepName = shownName({ name: eventData.stepName ?? "", count: eventData.count });
    if (eventType.startsWith("wait_")) return waitDrafts(event, stepName);
    if (!eventType.startsWith("step_")) return this.#runDrafts(event);
    const wasRunning = this.#running.delete(correlationId);
    if (eventType === "step_started") this.#running.add(correlationId);
    const opening: Draft[] = eventData.rollback && !this.#rollback ? [{ type: "rollback_started" }] : [];
    if (eventData.rollback) this.#rollback = eventType === "step_failed" ? "rollback_errored" : "rollback_completed";
    return [...opening, ...stepDrafts(event, stepName, wasRunning)];
  }

  #runDrafts(event: EventView): Draft[] {
    const closing: Draft[] = this.#rollback ? [{ type: this.#rollback }] : [];
    switch (event.eventType) {
      case "run_created":
        this.#input = event.value?.stored;
        return [{ type: "workflow_queued" }];
      case "run_started":
        return [{ type: "workflow_started", shown: paramsOf(this.#input) }, { type: "workflow_running" }];
      case "run_paused":
        this.#isPausing = true;
        return [{ type: "workflow_waiting_for_pause" }];
      case "run_resumed":
        this.#isPausing = false;
        return [{ type: "workflow_running" }];
      case "run_restarted":
        this.#running.clear();
        this.#isPausing = false;
        this.#rollback = undefined;
        return this.#previous === "run_started" ? [] : [{ type: "workflow_running" }];
      case "run_completed":
        return [{ type: "workflow_completed", shown: outputOf(event) }];
      case "run_failed":
        return [...closing, { type: "workflow_errored", shown: errorOf(event) }];
      case "run_cancelled":
        return [...closing, { type: "workflow_terminated" }];
      default:
        return [];
    }
  }
}
