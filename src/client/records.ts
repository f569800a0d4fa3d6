// Runs, steps, hooks and events as `getWorld()` gives them: with dates, and with values as bytes to be hydrated.
import type { Attributes } from "../codec/names.ts";
import { decode, encodeNow, toBytes } from "../codec/value.ts";
import type { Value } from "../journal/entries.ts";
import type { EventData, EventType, EventView, ValueField } from "../journal/events.ts";
import type { HookView, RunSummary, RunView, StepView } from "../journal/views.ts";
import type { HookOptionsValue } from "./hooks.ts";
import { RunClient } from "./transport.ts";

export type ResolveData = "all" | "none" | "skip-step-inputs";

type Times =
  "createdAt" | "startedAt" | "completedAt" | "updatedAt" | "expiresAt" | "startAt" | "retryAfter" | "resumeAt";
type Dated<View> = { [Key in keyof View]: Key extends Times ? Date : View[Key] };
type Data = { [Field in "input" | "output" | "error"]?: Uint8Array };

export type WorkflowRun = Dated<Omit<RunView, keyof Data | "generation" | "waitingFor">> &
  Data & { attributes: Attributes; deploymentId?: string };
export type Step = Dated<Omit<StepView, keyof Data>> & Data;
export type Hook = Dated<Omit<HookView, "options">> & { metadata?: Uint8Array };

export interface Event {
  runId: string;
  eventId: string;
  eventType: EventType;
  correlationId?: string;
  createdAt: Date;
  eventData: Dated<EventData> & { [Field in ValueField]?: Uint8Array };
}

const TIMES = new Set([
  "createdAt",
  "startedAt",
  "completedAt",
  "updatedAt",
  "expiresAt",
  "startAt",
  "retryAfter",
  "resumeAt",
]);

function dated<View extends object>(view: View): Dated<View> {
  const present = Object.entries(view).filter(([, value]) => value !== undefined);
  return Object.fromEntries(
    present.map(([key, value]) => [key, TIMES.has(key) ? new Date(value) : value]),
  ) as Dated<View>;
}

async function loadAll<Field extends string>(
  runId: string,
  values: { [Key in Field]?: Value },
  resolveData: ResolveData | undefined,
): Promise<{ [Key in Field]?: Uint8Array }> {
  const loaded: { [Key in Field]?: Uint8Array } = {};
  if (resolveData === "none") return loaded;
  for (const [field, value] of Object.entries<Value | undefined>(values)) {
    const encoded = await new RunClient(runId).load(value);
    if (encoded !== undefined) loaded[field as Field] = toBytes(encoded);
  }
  return loaded;
}

export async function toRun(view: RunSummary & Partial<RunView>, resolveData?: ResolveData): Promise<WorkflowRun> {
  const { input, output, error, waitingFor: _, ...rest } = view;
  return {
    ...dated({ ...rest, deploymentId: rest.build }),
    ...(await loadAll(view.runId, { input, output, error }, resolveData)),
  };
}

export async function toStep({ input, output, error, ...rest }: StepView, resolveData?: ResolveData): Promise<Step> {
  return { ...dated(rest), ...(await loadAll(rest.runId, { input, output, error }, resolveData)) };
}

export async function toHook({ options, ...view }: HookView, resolveData?: ResolveData): Promise<Hook> {
  const { runId, hookId, token, isWebhook, createdAt, claimedFrom } = view;
  const loaded = (await loadAll(runId, { options }, resolveData)).options;
  const metadata = loaded && (decode(loaded) as HookOptionsValue).metadata;
  const bytes = metadata === undefined ? undefined : toBytes(encodeNow(metadata, { what: "A hook's metadata" }));
  return dated({ runId, hookId, token, isWebhook, createdAt, claimedFrom, metadata: bytes });
}

export async function toEvent(view: EventView, resolveData?: ResolveData): Promise<Event> {
  const { runId, eventId, eventType, correlationId, createdAt, eventData, value } = view;
  const isSkipped = resolveData === "skip-step-inputs" && eventType === "step_created";
  const data = value && !isSkipped ? await loadAll(runId, { [value.field]: value.stored }, resolveData) : {};
  return dated({ runId, eventId, eventType, correlationId, createdAt, eventData: { ...dated(eventData), ...data } });
}
