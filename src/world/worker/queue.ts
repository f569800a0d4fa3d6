// A run's messages. Each is written down as sent before it leaves, and stays until the app says that it is done.
import { toBase64 } from "../../codec/bytes.ts";
import { invalid } from "../../codec/errors.ts";
import { checkName } from "../../codec/names.ts";
import type { Delivery, NewMessage, Outcome, Receipt } from "../protocol.ts";
import { toWire } from "../wire.ts";
import type { Core } from "./core.ts";
import type { Ending, Post } from "./post.ts";
import { currentAddress, leaseMs, toAppUrl } from "./settings.ts";
import { isOver, type Message, STALLED_AFTER_FAILURES } from "./state.ts";

const NEVER = Number.POSITIVE_INFINITY;
/** The runtime fails a run after 48 attempts, which these make last for about eight hours. */
const AFTER_FAILURE = { firstMs: 1000, longestMs: 15 * 60_000 };
const WHILE_UNREACHABLE = { firstMs: 1000, longestMs: 5 * 60_000 };
const BACKOFF_GROWTH = 1.5;
/** An app whose connection is open may only be blocked by a step. After this long, the connection is taken for dead. */
const LONGEST_SILENCE_MS = 10 * 60_000;
/** A sender writes a hook's payload and then queues a replay. If it dies in between, the run queues one itself. */
const WAKE_AFTER_MS = 10_000;
/** Proxies in front of apps refuse large bodies, so the app fetches a larger message. */
const INLINE_BODY_BYTES = 32 * 1024;

/** A sending that the app may be at work on. */
interface Flight {
  sending: number;
  heardAt: number;
  isTaken: boolean;
  /** Absent if it has been lost. */
  connection?: AbortController;
}

/** Runs that failed together should not all come back together. */
const backoffMs = ({ firstMs, longestMs }: typeof AFTER_FAILURE, failures: number): number =>
  Math.ceil(Math.min(firstMs * BACKOFF_GROWTH ** (failures - 1), longestMs) * (0.8 + Math.random() * 0.4));

/** At attempt 1 the runtime runs steps before it has claimed them, so only a message's very first sending is that. */
const notFirst = (attempt: number): number => Math.max(attempt, 2);

export class MessageQueue {
  readonly #core: Core;
  readonly #post: Post;
  readonly #leaseMs = leaseMs();
  readonly #flights = new Map<string, Flight>();
  /** The platform allows each invocation only so many requests, and an alarm brings a new one. */
  #sentSinceAlarm = 0;

  constructor(core: Core, post: Post) {
    this.#core = core;
    this.#post = post;
  }

  get isBusy(): boolean {
    return this.#flights.size > 0;
  }

  /** Gives the id of the message that will do the work, which for a key in use is an earlier one. */
  enqueue(runId: string, message: NewMessage): string {
    const { state, ports } = this.#core;
    const { id, queueName, body, appUrl, idempotencyKey, delayMs = 0, lifetimeMs, isStep } = message;
    checkName("A message's id", id);
    checkName("A queue's name", queueName);
    if (idempotencyKey !== undefined) checkName("An idempotency key", idempotencyKey);
    if (!Number.isFinite(delayMs)) throw invalid("A message's delay must be a finite number.");
    const earlier = idempotencyKey === undefined ? undefined : state.messagesByKey.get(idempotencyKey);
    if (earlier || state.messageIds.has(id) || state.deleted || isOver(state)) return earlier?.id ?? id;
    const app = state.app ? undefined : { runId, url: checkAppUrl(appUrl) };
    const dueAt = Math.floor(ports.clock.now()) + Math.max(0, Math.ceil(delayMs));
    const expiresAt = lifetimeMs === undefined ? undefined : dueAt + lifetimeMs;
    const facts = { id, queueName, dueAt, idempotencyKey, expiresAt, isStep: isStep || undefined, app };
    this.#core.record({ type: "queued", ...facts }, { body });
    return id;
  }

  /** Queues a replay. */
  wake(): void {
    const { app, lastSeq } = this.#core.state;
    if (!app) return;
    const message = { id: `msg_wake_${lastSeq}`, queueName: app.queueName, body: toWire({ runId: app.runId }) };
    this.enqueue(app.runId, message);
  }

  renew({ id, sending }: Receipt): void {
    const message = this.#core.state.messages.get(id);
    if (message?.sending !== sending || message.isAnswered) return;
    if (!message.isOut) this.#core.record({ type: "resumed", id });
    if (!this.#flights.has(id)) this.#flights.set(id, { sending, heardAt: 0, isTaken: true });
    this.#hear(this.#flights.get(id) as Flight);
  }

  /** A later sending may have taken over the steps of this one, so only the latest has a say. */
  settle({ id, sending }: Receipt, outcome: Outcome): void {
    const message = this.#core.state.messages.get(id);
    if (message?.sending !== sending || message.isAnswered) return;
    this.#flights.delete(id);
    if (outcome.result === "done") this.#core.record({ type: "done", id });
    // To come back later is no failure, and a step with many retries must not use up its run's attempts.
    else if (outcome.result === "later") this.#postpone(message, outcome.delayMs, notFirst(0), true);
    else this.#postpone(message, backoffMs(AFTER_FAILURE, message.attempt), message.attempt + 1, true);
  }

  onAlarm(): void {
    this.#sentSinceAlarm = 0;
  }

  /** Records what is due as sent. Gives the sendings, to be begun once that has been committed. */
  admit(): (() => Promise<void>)[] {
    const { state, ports } = this.#core;
    const now = ports.clock.now();
    for (const id of this.#flights.keys()) if (!state.messages.has(id)) this.#flights.delete(id);
    for (const message of state.messages.values()) this.#review(message, now);
    if (this.#wakeAt() <= now) this.wake();
    const due = state.messages.values().filter(({ isOut, dueAt }) => !isOut && dueAt <= now);
    const places = (state.outage?.until ?? 0) > now ? 0 : Math.min(this.#freePlaces(), this.#allowance());
    if (places <= 0) return [];
    const admitted = [...due].sort((a, b) => a.dueAt - b.dueAt).slice(0, places);
    this.#sentSinceAlarm += admitted.length;
    return admitted.map((message) => this.#begin(message, now));
  }

  /** When the queue next needs the alarm. */
  dueAt(): number {
    const { state, ports } = this.#core;
    const hasPlace = this.#freePlaces() > 0;
    // If this object is lost, the next must look at what was out.
    let earliest = Math.min(this.#wakeAt(), this.isBusy ? ports.clock.now() + this.#leaseMs : NEVER);
    for (const { id, isOut, dueAt } of state.messages.values()) {
      const flight = this.#flights.get(id);
      if (flight) earliest = Math.min(earliest, this.#lapsesAt(flight));
      else if (!isOut && hasPlace) earliest = Math.min(earliest, Math.max(dueAt, state.outage?.until ?? 0));
    }
    return earliest;
  }

  #allowance(): number {
    return this.#core.ports.settings.maxSubrequests - this.#sentSinceAlarm;
  }

  #freePlaces(): number {
    const { state, ports } = this.#core;
    if (!state.outage) return ports.settings.maxConcurrentSteps - this.#flights.size;
    return this.#flights.values().every(({ isTaken }) => isTaken) ? 1 : 0;
  }

  /** A replay that is due already will do, however long the app takes to get it. */
  #wakeAt(): number {
    const { unheardSince, app, messages } = this.#core.state;
    if (unheardSince === undefined || !app) return NEVER;
    const at = unheardSince + WAKE_AFTER_MS;
    const limit = Math.max(at, this.#core.ports.clock.now());
    const isComing = messages
      .values()
      .some((each) => !each.isStep && !each.isOut && (each.sending > 0 || each.dueAt <= limit));
    return isComing ? NEVER : at;
  }

  #lapsesAt({ heardAt, connection }: Flight): number {
    return heardAt + (connection ? LONGEST_SILENCE_MS : this.#leaseMs);
  }

  #review(message: Message, now: number): void {
    const flight = this.#flights.get(message.id);
    if (flight && this.#lapsesAt(flight) <= now) {
      this.#flights.delete(message.id);
      flight.connection?.abort();
      this.#postpone(message, 0, flight.isTaken ? message.attempt + 1 : notFirst(message.attempt));
    } else if (!flight && message.isOut) {
      // An earlier object sent it. If the app is still at work, it will say so within the lease.
      this.#postpone(message, this.#leaseMs, notFirst(message.attempt));
    } else if (!flight && (message.expiresAt ?? NEVER) <= now) {
      this.#core.record({ type: "done", id: message.id });
    }
  }

  #postpone({ id }: Message, delayMs: number, attempt: number, isAnswered?: true): void {
    const dueAt = Math.floor(this.#core.ports.clock.now()) + Math.max(0, Math.ceil(delayMs) || 0);
    this.#core.record({ type: "postponed", id, dueAt: Math.min(dueAt, Number.MAX_SAFE_INTEGER), attempt, isAnswered });
  }

  #hear(flight: Flight): void {
    const isNews = !flight.isTaken;
    Object.assign(flight, { heardAt: this.#core.ports.clock.now(), isTaken: true });
    if (isNews && this.#core.state.outage) this.#core.record({ type: "reached" });
  }

  #begin(message: Message, now: number): () => Promise<void> {
    const { state, log } = this.#core;
    const { id, queueName, attempt, seq } = message;
    const { runId = "", url = "" } = state.app ?? {};
    this.#core.record({ type: "sent", id });
    const { sending } = message;
    const connection = new AbortController();
    const flight: Flight = { sending, heardAt: now, isTaken: false, connection };
    this.#flights.set(id, flight);
    const stored = log.read(seq).payloads?.body ?? "";
    const body = typeof stored === "string" || stored.size > INLINE_BODY_BYTES ? stored : toBase64(log.load(stored));
    const delivery: Delivery = { runId, id, sending, queueName, attempt, body, leaseMs: this.#leaseMs };
    const onAlive = (): void => {
      const { lastSeq } = state;
      if (this.#flights.get(id) === flight) this.#hear(flight);
      if (state.lastSeq !== lastSeq) this.#core.commit();
    };
    return async () => {
      const ending = await this.#post(currentAddress(url), delivery, { signal: connection.signal, onAlive });
      if (this.#flights.get(id) !== flight) return;
      this.#land(message, flight, ending);
      this.#core.commit();
    };
  }

  #land(message: Message, flight: Flight, ending: Ending): void {
    this.#flights.delete(message.id);
    if (ending.result !== "broken" && ending.result !== "unreachable") this.settle(message, ending);
    // Either the app has died or something between has lost patience. Only the lease can tell which.
    else if (flight.isTaken) this.#postpone(message, this.#leaseMs, message.attempt + 1);
    else this.#noteUnreachable(message, ending.result === "unreachable" ? ending.reason : "");
  }

  /** The time that an app is down costs its runs no attempts. */
  #noteUnreachable(message: Message, reason: string): void {
    const { state, ports } = this.#core;
    const now = Math.floor(ports.clock.now());
    if ((state.outage?.until ?? 0) <= now) {
      const failures = (state.outage?.failures ?? 0) + 1;
      this.#core.record({ type: "unreachable", reason, until: now + backoffMs(WHILE_UNREACHABLE, failures) });
      if (failures === STALLED_AFTER_FAILURES) this.#core.notify({ event: "run_stalled", reason });
    }
    this.#postpone(message, 0, notFirst(message.attempt));
  }
}

function checkAppUrl(given: string | undefined): string {
  const url = typeof given === "string" ? toAppUrl(given) : undefined;
  if (url) return url;
  throw invalid("Set WORKFLOW_APP_URL in the app to the http or https address at which the Worker can reach it.");
}
