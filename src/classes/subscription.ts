import { RunClient } from "../client/transport.ts";
import { revive } from "../client/values.ts";
import { messageOf } from "../codec/errors.ts";
import { LONGEST_WAIT_MS } from "../engine/protocol.ts";
import type { EventView } from "../journal/events.ts";
import { checkKeys } from "./config.ts";
import { bindingError, quote } from "./names.ts";
import { EVENT_TYPES, Narrator } from "./narrator.ts";

/** One of the log's events stands for at most this many of Cloudflare's. */
const EVENTS_PER_POSITION = 4;
const DONE = { done: true, value: undefined } as const;

type Next = IteratorResult<WorkflowInstanceEvent, void>;

function checkOptions(options: WorkflowInstanceSubscribeOptions): void {
  try {
    checkKeys("It", options, ["cursor", "filter"]);
    const { cursor = 0, filter = [] } = options;
    if (!Number.isInteger(cursor) || cursor < 0) throw new TypeError("cursor must be the eventId of an earlier event.");
    if (!Array.isArray(filter)) throw new TypeError("filter must be a list of event types.");
    for (const type of filter) if (!EVENT_TYPES.has(type)) throw new TypeError(`No event has the type ${quote(type)}.`);
  } catch (error) {
    throw bindingError("body", `Invalid Workflow subscription options. ${messageOf(error)}`, 400);
  }
}

/** Follows a run's log from its start, and gives the events that were asked for. */
export class Subscription implements WorkflowInstanceSubscription, AsyncIterableIterator<WorkflowInstanceEvent, void> {
  readonly #instanceId: string;
  readonly #client: RunClient;
  readonly #options: WorkflowInstanceSubscribeOptions;
  readonly #narrator = new Narrator();
  readonly #events = this.#follow();
  readonly #waiting = new Set<(next: Next) => void>();
  #isDisposed = false;

  constructor(instanceId: string, runId: string, options: WorkflowInstanceSubscribeOptions) {
    checkOptions(options);
    this.#instanceId = instanceId;
    this.#client = new RunClient(runId);
    this.#options = options;
  }

  next(): Promise<Next> {
    if (this.#isDisposed) return Promise.resolve(DONE);
    const { promise, resolve, reject } = Promise.withResolvers<Next>();
    this.#waiting.add(resolve);
    this.#events
      .next()
      .then(resolve, reject)
      .then(() => this.#waiting.delete(resolve));
    return promise;
  }

  async return(): Promise<Next> {
    this[Symbol.dispose]();
    return DONE;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  [Symbol.dispose](): void {
    this.#isDisposed = true;
    for (const resolve of this.#waiting) resolve(DONE);
  }

  async *#follow(): AsyncGenerator<WorkflowInstanceEvent, void> {
    for (let after: number | undefined; !this.#isDisposed; ) {
      const page = await this.#client.call("events", { after, waitMs: LONGEST_WAIT_MS });
      for (const event of page.data) yield* this.#tell(event);
      if (page.ended && !page.hasMore) return;
      after = page.data.at(-1)?.position ?? after;
    }
  }

  /** Values can be large, so only those of wanted events are fetched. */
  async *#tell(event: EventView): AsyncGenerator<WorkflowInstanceEvent, void> {
    const { cursor = -1, filter } = this.#options;
    for (const [place, { shown, ...draft }] of this.#narrator.tell(event).entries()) {
      const eventId = event.position * EVENTS_PER_POSITION + place;
      if (eventId <= cursor || (filter && !filter.includes(draft.type))) continue;
      const fields = shown?.as(revive(await this.#client.load(shown.stored)));
      const common = { instanceId: this.#instanceId, eventId, timestamp: event.createdAt };
      yield { ...common, ...draft, ...fields } as WorkflowInstanceEvent;
    }
  }
}
