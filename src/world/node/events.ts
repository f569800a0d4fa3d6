import * as sdk from "@workflow/world";
import { ulid } from "ulid";
import type { Created, NewEvent, Resolve } from "../protocol.ts";
import { fillPage, mapSlice } from "./paging.ts";
import { bytesIn, inParts } from "./parts.ts";
import { Reader, toNewEvent } from "./records.ts";
import type { Settings } from "./settings.ts";
import { newKey, type Transport } from "./transport.ts";

type Events = sdk.Storage["events"];

/** Any value but these two means all. */
export const toResolve = (given: string | undefined): Resolve =>
  given === "none" || given === "skip-step-inputs" ? given : "all";

async function toResult(
  reader: Reader,
  { event, run, step, hook, wait, stepCreated, page }: Created,
): Promise<sdk.EventResult> {
  const events = page && (await mapSlice(page, (each) => reader.event(each)));
  return {
    event: event && (await reader.event(event)),
    ...(run && { run: await reader.run(run), maxEvents: sdk.getMaxEventsPerRun?.() }),
    ...(step && { step: await reader.step(step) }),
    ...(hook && { hook: await reader.hook(hook) }),
    ...(wait && { wait: reader.wait(wait) }),
    ...(stepCreated && { stepCreated }),
    ...(events && { events: events.data, cursor: events.cursor, hasMore: events.hasMore }),
  } as sdk.EventResult;
}

/** The runtime limits a batch by its number of events, and not by their size. A step's start stays with its creation. */
function splitBatch(events: NewEvent[]): NewEvent[][] {
  const units: NewEvent[][] = [];
  for (const event of events) {
    const last = units.at(-1);
    if (last && last[0]?.correlationId === event.correlationId) last.push(event);
    else units.push([event]);
  }
  return Array.from(inParts(units, bytesIn), (part) => part.flat());
}

async function writeBatch(transport: Transport, runId: string, events: NewEvent[], resolve: Resolve) {
  const answers = await transport.call(runId, "createBatch", { key: newKey(), events, resolve });
  const reader = new Reader(transport, runId);
  const results = answers.map(async (answer) => {
    if ("value" in answer) return { status: 200, ...(await toResult(reader, answer.value)) };
    return { status: answer.fault.status, error: answer.fault.code, message: answer.fault.message };
  });
  return (await Promise.all(results)) as sdk.BatchEventItemResult[];
}

export function createEvents(transport: Transport, settings: Settings): Events {
  async function create(given: string | null, request: sdk.AnyEventRequest, params: sdk.CreateEventParams = {}) {
    if (request.eventType === "run_created") settings.requireAppUrl();
    const runId = given ?? `wrun_${ulid()}`;
    const created = await transport.call(runId, "create", {
      key: newKey(),
      event: toNewEvent(request, params),
      resolve: toResolve(params.resolveData),
      since: params.sinceCursor,
      eventCount: params.eventCount,
      preload: request.eventType === "run_started" && !params.skipPreload,
    });
    return toResult(new Reader(transport, runId), created);
  }

  function list({ runId, correlationId, pagination, resolveData }: sdk.ListEventsParams & { correlationId?: string }) {
    return fillPage(pagination, { limit: Infinity, order: "asc" }, async (paging) => {
      const reader = new Reader(transport, runId);
      const slice = await transport.call(runId, "events", {
        ...paging,
        correlationId,
        resolve: toResolve(resolveData),
      });
      return mapSlice(slice, (event) => reader.event(event));
    });
  }

  return {
    create: create as Events["create"],
    list,
    listByCorrelationId: list,

    async createBatch(runId, requests, params = {}) {
      const events = requests.map(({ event, occurredAt }) => toNewEvent(event, { occurredAt }));
      const results: sdk.BatchEventItemResult[] = [];
      for (const part of splitBatch(events)) {
        results.push(...(await writeBatch(transport, runId, part, toResolve(params.resolveData))));
      }
      return { results };
    },

    async get(runId, eventId, params) {
      const event = await transport.call(runId, "event", { eventId, resolve: toResolve(params?.resolveData) });
      return new Reader(transport, runId).event(event);
    },
  };
}
