// What a run is made of: steps, events, hooks, streams and the raw log.
import * as z from "zod/mini";
import { ChunkReader } from "../../client/chunks.ts";
import { fetchHistory } from "../../client/history.ts";
import { callRun } from "../../client/transport.ts";
import { invalid } from "../../codec/errors.ts";
import type { RequestOf, ResultOf } from "../../engine/protocol.ts";
import { flag, integer, optional, paging, stacks, valueOptions, wait } from "../fields.ts";
import { Presenter } from "../present.ts";
import { eventReply, hookReply, pageOf, stepReply, streamReply } from "../replies.ts";
import { route } from "../route.ts";
import { serverSentEvents } from "../sse.ts";

const listSteps = route({
  name: "listSteps",
  summary: "List a run's steps, oldest first",
  method: "GET",
  path: "/runs/:id/steps",
  query: z.object({ ...paging, ...valueOptions }),
  reply: pageOf(stepReply),
  async handle({ params: { id }, query: { limit, cursor, order, ...options } }) {
    const presenter = new Presenter(id, options);
    const page = await callRun(id, "steps", { limit, cursor, order });
    return presenter.page(page, presenter.step.bind(presenter), (step) => step.stepId);
  },
});

const getStep = route({
  name: "getStep",
  summary: "Read one step",
  method: "GET",
  path: "/runs/:id/steps/:stepId",
  query: z.object(valueOptions),
  reply: stepReply,
  handle: async ({ params: { id, stepId }, query }) =>
    new Presenter(id, query).step(await callRun(id, "step", { stepId })),
});

/** One call on the run waits only so long, and may be woken by an entry that is no event. */
async function awaitEvents(runId: string, request: RequestOf<"events">, waitMs: number): Promise<ResultOf<"events">> {
  const deadline = Date.now() + waitMs;
  for (;;) {
    const page = await callRun(runId, "events", { ...request, waitMs: deadline - Date.now() });
    if (page.data.length > 0 || page.ended || Date.now() >= deadline) return page;
  }
}

const listEvents = route({
  name: "listEvents",
  summary: "List a run's events, oldest first, after waiting up to `wait` for one",
  method: "GET",
  path: "/runs/:id/events",
  query: z.object({
    correlationId: optional(z.string(), "Only the events of this step, sleep or hook."),
    previews: optional(flag, "Adds the start of each step's arguments, and what each `start` started."),
    wait,
    ...paging,
    ...valueOptions,
  }),
  reply: z.object({ ...pageOf(eventReply).shape, ended: z.boolean() }),
  async handle({ params: { id }, query: { resolveData, stacks, previews, wait = 0, ...request } }) {
    const presenter = new Presenter(id, { resolveData, stacks, previews });
    // Nothing new can come before the oldest event.
    const page = await awaitEvents(id, request, request.order === "desc" ? 0 : wait);
    const shown = await presenter.page(page, presenter.event.bind(presenter), (event) => event.eventId);
    return { ...shown, ended: page.ended };
  },
});

const getEvent = route({
  name: "getEvent",
  summary: "Read one event",
  method: "GET",
  path: "/runs/:id/events/:eventId",
  query: z.object(valueOptions),
  reply: eventReply,
  handle: async ({ params: { id, eventId }, query }) =>
    new Presenter(id, query).event(await callRun(id, "event", { eventId })),
});

const listHooks = route({
  name: "listHooks",
  summary: "List the hooks of a run that hold a token now",
  method: "GET",
  path: "/runs/:id/hooks",
  query: z.object({ ...paging, ...valueOptions }),
  reply: pageOf(hookReply),
  async handle({ params: { id }, query: { limit, cursor, order, ...options } }) {
    const presenter = new Presenter(id, options);
    const page = await callRun(id, "hooks", { limit, cursor, order });
    return presenter.page(page, presenter.hook.bind(presenter), (hook) => hook.hookId);
  },
});

const listStreams = route({
  name: "listStreams",
  summary: "List a run's streams",
  method: "GET",
  path: "/runs/:id/streams",
  reply: pageOf(streamReply),
  handle: async ({ params: { id } }) => ({ data: await callRun(id, "streams", {}), cursor: null, hasMore: false }),
});

function indexAfter(lastEventId: string | null): number | undefined {
  if (!lastEventId) return undefined;
  if (/^\d{1,15}$/.test(lastEventId)) return Number(lastEventId) + 1;
  throw invalid("Last-Event-ID must be the index of a chunk.");
}

const readStream = route({
  name: "readStream",
  summary: "Follow a stream as server-sent events, whose ids are chunk indexes",
  method: "GET",
  path: "/runs/:id/streams/:name",
  headers: { "Last-Event-ID": "The last index that was received. It wins over startIndex." },
  query: z.object({ startIndex: optional(integer, "The first chunk. A negative index counts from the end."), stacks }),
  async handle({ request, params: { id, name }, query }) {
    const from = indexAfter(request.headers.get("last-event-id")) ?? query.startIndex ?? 0;
    // An unknown run is refused while the status can still say so.
    const { first } = await callRun(id, "readStream", { name, from, limit: 0 });
    return serverSentEvents(new ChunkReader(id, name, first), { stacks: query.stacks, signal: request.signal });
  },
});

const getHistory = route({
  name: "getHistory",
  summary: "Read a run's raw log, as `perdure check` takes it",
  method: "GET",
  path: "/runs/:id/history",
  query: z.object({ credentials: optional(flag, "Leaves the credentials in headers unmasked, for an exact replay.") }),
  reply: z.object({
    format: z.number(),
    entries: z.array(z.unknown()),
    blobs: z.record(z.string(), z.string()),
    masked: z.optional(z.boolean()),
  }),
  handle: ({ params: { id }, query }) => fetchHistory(id, query),
});

export const partRoutes = [listSteps, getStep, listEvents, getEvent, listHooks, listStreams, readStream, getHistory];
