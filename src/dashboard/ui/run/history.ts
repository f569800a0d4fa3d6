// Folds a run's events into the spans that the timeline draws.
import type { EventJson, RunJson } from "../api.ts";
import { nameOf, splitName } from "../format.ts";

/** "started" is a child of which no more is known. */
export type SpanStatus =
  "pending" | "started" | "running" | "retrying" | "waiting" | "completed" | "failed" | "cancelled";

/** Times are in milliseconds. What has no end is still going on. */
interface Interval {
  start: number;
  end?: number;
}

export interface Attempt extends Interval {
  status: SpanStatus;
}

export interface Span extends Interval {
  /** A correlation id or, for an event that was sent to the run, that event's id. */
  id: string;
  kind: "step" | "sleep" | "hook" | "webhook" | "wait" | "child" | "event";
  name: string;
  status: SpanStatus;
  /** What it was created with. */
  data: EventJson["eventData"];
  attempts: Attempt[];
  /** When payloads arrived. */
  arrivals: number[];
  /** When its sleep, timeout or retry delay is up. */
  dueAt?: number;
  eventCount: number;
  /** For a child. Its one span stands for both the step that started it and the wait for its end. */
  childRunId?: string;
  isAwaited?: boolean;
}

function identify({ eventType, eventData: data }: EventJson): Pick<Span, "kind" | "name" | "status"> | undefined {
  const repeat = data.count && data.count > 1 ? ` #${data.count}` : "";
  const label = data.stepName && (data.rollback ? "Roll back " : "") + splitName(data.stepName).name + repeat;
  const status = "waiting";
  if (eventType === "step_created") {
    const started = data.workflowName && splitName(data.workflowName).name;
    return { kind: started ? "child" : "step", name: started || (label ?? ""), status: "pending" };
  }
  // A hook that never got its token begins with its conflict.
  if (eventType === "hook_created" || eventType === "hook_conflict")
    return { kind: data.isWebhook ? "webhook" : "hook", name: data.token ?? "", status };
  if (eventType === "hook_received" && data.eventName) return { kind: "event", name: data.eventName, status };
  if (eventType !== "wait_created") return undefined;
  if (data.childRunId) return { kind: "child", name: data.childRunId, status };
  return data.eventName
    ? { kind: "wait", name: label ?? "", status }
    : { kind: "sleep", name: label ?? "sleep", status };
}

const timeOf = (iso: string | undefined): number | undefined => (iso ? Date.parse(iso) : undefined);

function endAttempt(span: Span, status: SpanStatus, at: number): void {
  const attempt = span.attempts.at(-1);
  if (attempt && attempt.end === undefined) Object.assign(attempt, { status, end: at });
}

/** A child outlives its parent's wait for it. */
function statusAtEnd({ childRunId, arrivals }: Span): SpanStatus {
  if (childRunId) return "started";
  return arrivals.length > 0 ? "completed" : "cancelled";
}

function outcomeOf({ timedOut, childStatus }: EventJson["eventData"]): SpanStatus {
  return timedOut || childStatus === "deleted" ? "failed" : (childStatus ?? "completed");
}

export class History {
  readonly events: EventJson[] = [];
  readonly spans: Span[] = [];
  /** The spans that have not ended, by id. */
  readonly open = new Map<string, Span>();
  /** Every event's time, and how many attempts were running just after it. */
  readonly moments: { at: number; running: number }[] = [];
  /** By run id. */
  readonly children = new Map<string, Span>();
  #running = 0;

  add(event: EventJson): void {
    const at = Math.max(Date.parse(event.createdAt), this.moments.at(-1)?.at ?? 0);
    const known = this.open.get(event.correlationId ?? "") ?? this.#reopen(event);
    const span = known ?? this.#create(event, at) ?? this.#recipientOf(event);
    if (span) this.#advance(span, event, at);
    if (/^run_(completed|failed|cancelled)$/.test(event.eventType)) {
      for (const left of this.open.values()) this.#end(left, statusAtEnd(left), at);
      this.open.clear();
    }
    this.events.push(event);
    this.moments.push({ at, running: this.#running });
  }

  /** Adds what the log does not hold: the name of a child that a step started, and the fate of one that is not awaited. */
  describeChild(run: RunJson): void {
    const span = this.children.get(run.runId);
    if (!span) return;
    span.name = nameOf(run);
    if (span.isAwaited && span.status !== "started") return;
    span.status = run.completedAt ? run.status : "started";
    if (run.completedAt) span.end = Math.max(span.start, Date.parse(run.completedAt));
  }

  #reopen({ eventType, correlationId = "", eventData: { childRunId = "" } }: EventJson): Span | undefined {
    const span = eventType === "wait_created" ? this.children.get(childRunId) : undefined;
    if (!span || span.isAwaited) return undefined;
    this.open.set(correlationId, Object.assign(span, { status: "waiting", end: undefined }));
    return span;
  }

  #create(event: EventJson, start: number): Span | undefined {
    const identity = identify(event);
    if (!identity) return undefined;
    const { correlationId, eventId, eventData: data } = event;
    const id = identity.kind === "event" ? eventId : (correlationId ?? eventId);
    const span = {
      ...identity,
      id,
      data,
      start,
      dueAt: timeOf(data.resumeAt),
      attempts: [],
      arrivals: [],
      eventCount: 0,
    };
    this.spans.push(span);
    this.open.set(id, span);
    return span;
  }

  /** A payload that no code has been given yet names only its token. */
  #recipientOf({ correlationId, eventData: { token } }: EventJson): Span | undefined {
    if (correlationId) return undefined;
    return token ? [...this.open.values()].find((span) => span.data.token === token) : undefined;
  }

  #advance(span: Span, { eventType, eventData, correlationId = "" }: EventJson, at: number): void {
    const { childRunId } = eventData;
    span.eventCount++;
    if (childRunId) {
      Object.assign(span, { childRunId, isAwaited: eventType !== "step_completed" });
      this.children.set(childRunId, span);
    }
    switch (eventType) {
      case "step_started":
        this.#stopAttempt(span, "failed", at);
        this.#running++;
        span.attempts.push({ start: at, status: "running" });
        Object.assign(span, { status: "running", dueAt: undefined });
        break;
      case "step_retrying":
        this.#stopAttempt(span, "failed", at);
        Object.assign(span, { status: "retrying", dueAt: timeOf(eventData.retryAfter) });
        break;
      case "hook_received":
        span.arrivals.push(at);
        if (span.kind === "event") this.#end(span, "completed", at);
        break;
      case "step_completed":
        this.#end(span, "completed", at);
        if (childRunId) span.status = "started";
        break;
      case "wait_completed":
      case "hook_disposed":
        this.#end(span, outcomeOf(eventData), at);
        this.open.delete(correlationId);
        break;
      case "step_failed":
      case "hook_conflict":
        this.#end(span, "failed", at);
    }
  }

  #stopAttempt(span: Span, status: SpanStatus, at: number): void {
    if (span.status === "running") this.#running--;
    endAttempt(span, status, at);
  }

  #end(span: Span, status: SpanStatus, at: number): void {
    this.#stopAttempt(span, status, at);
    Object.assign(span, { status, end: at });
    this.open.delete(span.id);
  }
}
