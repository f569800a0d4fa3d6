// Runs, steps, hooks and events as the app is given them.
import { invalid } from "../../codec/errors.ts";
import {
  type EventRecord,
  eventIdOf,
  type HookRecord,
  type Paging,
  type Payload,
  type Payloads,
  type Resolve,
  type RunRecord,
  type Slice,
  type StepRecord,
  slotOf,
} from "../protocol.ts";
import type { Core } from "./core.ts";
import type { Stored } from "./entries.ts";
import { sizeOf } from "./log.ts";
import type { Hook, Run, State, Step } from "./state.ts";

const MOST_ITEMS = 1000;
/** A reply must fit in one call on an object, and beside others in a Worker's memory. */
const REPLY_BYTES = 4 * 1024 * 1024;
/** About what an item takes without its payloads. */
const ITEM_BYTES = 256;

export const badCursor = (): Error =>
  invalid("The cursor is not one that this list gave out. Leave it out to start again.");

/** The slots of a run's events, or of one correlation id's, that lie past the cursor. */
export function* slotsPast(state: State, { cursor, order }: Paging, correlationId?: string): Generator<number> {
  const after = cursor === undefined ? undefined : slotOf(cursor);
  if (cursor !== undefined && after === undefined) throw badCursor();
  if (correlationId !== undefined) {
    const slots = state.slotsByCorrelation.get(correlationId) ?? [];
    if (order === "desc") yield* slots.filter((slot) => after === undefined || slot < after).reverse();
    else yield* slots.filter((slot) => slot > (after ?? 0));
  } else if (order === "desc") {
    for (let slot = Math.min((after ?? Infinity) - 1, state.eventSeqs.length); slot >= 1; slot--) yield slot;
  } else {
    for (let slot = (after ?? 0) + 1; slot <= state.eventSeqs.length; slot++) yield slot;
  }
}

/** The items that lie past the one whose id is the cursor. */
export function itemsPast<Item>(items: Map<string, Item>, { cursor, order }: Paging): Item[] {
  const ids = order === "desc" ? [...items.keys()].reverse() : [...items.keys()];
  if (cursor !== undefined && !items.has(cursor)) throw badCursor();
  return ids.slice(cursor === undefined ? 0 : ids.indexOf(cursor) + 1).map((id) => items.get(id) as Item);
}

/** Makes the records of one reply, and keeps count of its size. */
export class Records {
  readonly #core: Pick<Core, "state" | "log">;
  /** The same bytes for each mention of a payload, which the wire then carries once. */
  readonly #loaded = new Map<string | number, Uint8Array>();
  #room = REPLY_BYTES;

  constructor(core: Pick<Core, "state" | "log">) {
    this.#core = core;
  }

  #payload(stored: Stored): Payload {
    const id = typeof stored === "string" ? stored : stored.blob;
    const loaded = this.#loaded.get(id);
    if (loaded) return loaded;
    if (typeof stored !== "string" && stored.size > this.#room) {
      this.#room = 0;
      return { blob: stored.blob };
    }
    const bytes = this.#core.log.load(stored);
    this.#room -= sizeOf(stored);
    this.#loaded.set(id, bytes);
    return bytes;
  }

  event(slot: number, resolve: Resolve = "all"): EventRecord {
    const { eventType, correlationId, specVersion, occurredAt, resumeId, data, at } = this.#core.log.event(slot);
    const isBare = resolve === "none" || (resolve === "skip-step-inputs" && eventType === "step_created");
    const payloads = isBare ? undefined : this.#payloadsAt(slot);
    return { slot, createdAt: at, eventType, correlationId, specVersion, occurredAt, resumeId, data, payloads };
  }

  run({ slots, retentionMs: _, cancelReason: __, shard: ___, ...run }: Run, resolve?: Resolve): RunRecord {
    if (resolve === "none") return run;
    return { ...run, payloads: { ...this.#payloadsAt(slots.created), ...this.#payloadsAt(slots.ended) } };
  }

  step({ slots, ...step }: Step, resolve?: Resolve): StepRecord {
    if (resolve === "none") return step;
    const { result: output } = this.#payloadsAt(slots.output);
    const payloads = { ...this.#payloadsAt(slots.input), ...this.#payloadsAt(slots.error), ...(output && { output }) };
    return { ...step, payloads };
  }

  hook(run: Run, hook: Hook, resolve?: Resolve): HookRecord {
    const { hookId, token, createdAt, isWebhook, isSystem, retainUntil, claimedFrom, slot } = hook;
    const { specVersion } = this.#core.log.event(slot);
    const facts = { hookId, token, createdAt, specVersion, isWebhook, isSystem, claimedFrom };
    const payloads = resolve === "none" ? undefined : this.#payloadsAt(slot);
    return { runId: run.runId, ...facts, tokenRetentionUntil: retainUntil, run: this.run(run, "none"), payloads };
  }

  /** It has at least one item, if there is one, and ends early once the reply is full. */
  slice<Source, Item>(
    sources: Iterable<Source>,
    limit: number | undefined,
    toItem: (source: Source) => Item,
    cursorOf: (source: Source) => string,
  ): Slice<Item> {
    const slice: Slice<Item> = { data: [], cursor: null, hasMore: false };
    for (const source of sources) {
      const count = slice.data.length;
      slice.hasMore = count >= Math.min(limit ?? MOST_ITEMS, MOST_ITEMS) || (count > 0 && this.#room <= 0);
      if (slice.hasMore) break;
      slice.data.push(toItem(source));
      slice.cursor = cursorOf(source);
      this.#room -= ITEM_BYTES;
    }
    return slice;
  }

  events(slots: Iterable<number>, resolve: Resolve | undefined, limit?: number): Slice<EventRecord> {
    return this.slice(slots, limit, (slot) => this.event(slot, resolve), eventIdOf);
  }

  #payloadsAt(slot: number | undefined): Payloads {
    const stored = slot === undefined ? {} : (this.#core.log.event(slot).payloads ?? {});
    return Object.fromEntries(Object.entries(stored).map(([field, each]) => [field, this.#payload(each)]));
  }
}
