// Runs, steps, events and hooks as the API gives them: times as ISO text, and values as JSON.
import type { HookOptionsValue } from "../client/hooks.ts";
import { RunClient } from "../client/transport.ts";
import type { Page } from "../engine/protocol.ts";
import type { Value } from "../journal/entries.ts";
import type { EventView } from "../journal/events.ts";
import type { HookView, RunSummary, RunView, StepView } from "../journal/views.ts";
import { type DisplayOptions, display } from "./display.ts";
import type { Json } from "./json-value.ts";
import { previewFields } from "./preview.ts";
import type { EventJson, HookJson, RunJson, StepJson } from "./replies.ts";

/** A page ends early once its values pass this, so that it fits in a Worker's memory. */
const PAGE_BYTES = 8 * 1024 * 1024;

const iso = (ms: number): string => new Date(ms).toISOString();
const isoIfSet = (ms: number | undefined): string | undefined => (ms === undefined ? undefined : iso(ms));

export function presentSummary(summary: RunSummary): RunJson {
  const { stalled } = summary;
  return {
    ...summary,
    stalled: stalled && { reason: stalled.reason, since: iso(stalled.since) },
    createdAt: iso(summary.createdAt),
    startedAt: isoIfSet(summary.startedAt),
    completedAt: isoIfSet(summary.completedAt),
    updatedAt: iso(summary.updatedAt),
    expiresAt: isoIfSet(summary.expiresAt),
  };
}

export interface ValueOptions {
  resolveData?: "all" | "none";
  stacks?: boolean;
  previews?: boolean;
}

/** Presents the parts of one run for one reply. */
export class Presenter {
  readonly #client: RunClient;
  readonly #options: ValueOptions;
  #bytes = 0;

  constructor(runId: string, options: ValueOptions) {
    this.#client = new RunClient(runId);
    this.#options = options;
  }

  async #value(stored: Value | undefined, pick?: DisplayOptions["pick"]): Promise<Json | undefined> {
    const encoded = this.#options.resolveData === "none" ? undefined : await this.#client.load(stored);
    if (encoded === undefined) return undefined;
    this.#bytes += encoded.length;
    return display(encoded, { stacks: this.#options.stacks, pick });
  }

  async #values(view: RunView | StepView): Promise<Pick<RunJson, "input" | "output" | "error">> {
    return {
      input: await this.#value(view.input),
      output: await this.#value(view.output),
      error: await this.#value(view.error),
    };
  }

  async run(view: RunView): Promise<RunJson> {
    const waitingFor = view.waitingFor?.map((wait) => ({ ...wait, until: isoIfSet(wait.until) }));
    return { ...presentSummary(view), startAt: isoIfSet(view.startAt), waitingFor, ...(await this.#values(view)) };
  }

  async step(view: StepView): Promise<StepJson> {
    return {
      ...view,
      createdAt: iso(view.createdAt),
      startedAt: isoIfSet(view.startedAt),
      completedAt: isoIfSet(view.completedAt),
      updatedAt: isoIfSet(view.updatedAt),
      retryAfter: isoIfSet(view.retryAfter),
      ...(await this.#values(view)),
    };
  }

  async event(view: EventView): Promise<EventJson> {
    const { runId, eventId, eventType, correlationId, createdAt } = view;
    const preview = this.#options.previews && previewFields(view);
    const { retryAfter, resumeAt, ...data } = view.eventData;
    const value = view.value && { [view.value.field]: await this.#value(view.value.stored) };
    const eventData = { ...data, retryAfter: isoIfSet(retryAfter), resumeAt: isoIfSet(resumeAt), ...value, ...preview };
    return { runId, eventId, eventType, correlationId, createdAt: iso(createdAt), eventData };
  }

  async hook({ runId, hookId, token, isWebhook, createdAt, options }: HookView): Promise<HookJson> {
    const metadata = await this.#value(options, (stored) => (stored as HookOptionsValue | undefined)?.metadata);
    return { runId, hookId, token, isWebhook, createdAt: iso(createdAt), metadata };
  }

  /** In a run's own lists, an item's id is also the cursor that leads past it. */
  async page<View, Item>(
    { data: views, cursor, hasMore }: Page<View>,
    present: (view: View) => Promise<Item>,
    idOf: (view: View) => string,
  ): Promise<Page<Item>> {
    const data: Item[] = [];
    for (const view of views) {
      data.push(await present(view));
      if (this.#bytes > PAGE_BYTES && data.length < views.length) return { data, cursor: idOf(view), hasMore: true };
    }
    return { data, cursor, hasMore };
  }
}
