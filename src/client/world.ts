import { toUtf8, unpack } from "../codec/bytes.ts";
import { HookNotFoundError, invalid, notFound, WorkflowRunNotFoundError } from "../codec/errors.ts";
import { LIMITS } from "../codec/limits.ts";
import { type Attributes, checkName } from "../codec/names.ts";
import { decode, type Encoded, encodeNow } from "../codec/value.ts";
import type { Page, PageRequest } from "../engine/protocol.ts";
import { runIdOfPart } from "../journal/ids.ts";
import type { HookView, RunStatus } from "../journal/views.ts";
import { type Coverage, platform } from "../scope/platform.ts";
import { currentScope } from "../scope/scope.ts";
import { ChunkReader, readChunks } from "./chunks.ts";
import { findHook } from "./hooks.ts";
import {
  type Event,
  type Hook,
  type ResolveData,
  type Step,
  toEvent,
  toHook,
  toRun,
  toStep,
  type WorkflowRun,
} from "./records.ts";
import { Run, waitForEnd } from "./run.ts";
import { callRun, newKey } from "./transport.ts";
import { toVersionFilter } from "./version-filter.ts";

const DEFAULT_PAGE = 20;
const DEFAULT_CHUNKS = 100;
const MOST_ITEMS = 1000;

export interface Pagination {
  limit?: number;
  cursor?: string | null;
  sortOrder?: "asc" | "desc";
}

export interface DataOptions {
  resolveData?: ResolveData;
}

export interface ListOptions extends DataOptions {
  pagination?: Pagination;
}

export interface ListRunsOptions extends ListOptions {
  workflowName?: string;
  status?: RunStatus | readonly RunStatus[];
  attributes?: Attributes;
  stalled?: boolean;
  /** A version, or "none" for the runs that have none. */
  version?: string;
  /** From, inclusive. */
  createdAfter?: Date;
  /** Up to, exclusive. */
  createdBefore?: Date;
}

function checkLimit(limit: number): number {
  if (Number.isInteger(limit) && limit >= 1) return Math.min(limit, MOST_ITEMS);
  throw invalid(`limit must be a whole number from 1 up, not ${limit}.`);
}

function pageOf({ limit = DEFAULT_PAGE, cursor, sortOrder }: Pagination = {}, order: "asc" | "desc"): PageRequest {
  return { limit: checkLimit(limit), cursor: cursor ?? undefined, order: sortOrder ?? order };
}

/**
 * The index can name what has just gone, so `convert` may give nothing. An empty last page has no cursor, though a run
 * repeats the one it was given, because programs written for the Workflow SDK read on until there is none.
 */
async function mapPage<View, Item>(
  page: Page<View> & Coverage,
  convert: (view: View) => Promise<Item | undefined>,
): Promise<Page<Item> & Coverage> {
  const items = await Promise.all(page.data.map(convert));
  const data = items.filter((item) => item !== undefined);
  const { hasMore, unavailable } = page;
  return {
    data,
    cursor: data.length > 0 || hasMore ? page.cursor : null,
    hasMore,
    ...(unavailable && { unavailable }),
  };
}

function unlessGone(error: unknown): undefined {
  if (WorkflowRunNotFoundError.is(error) || (error as { status?: number }).status === 404) return undefined;
  if ((error as Error).name === "HookForceClaimedError") return undefined;
  throw error;
}

function ownerOf(runId: string | null | undefined, id: string): string {
  const owner = runId ?? runIdOfPart(id);
  if (owner === undefined) throw notFound(`${JSON.stringify(id)} is not the id of anything in a run.`);
  return owner;
}

const runs = {
  async get(runId: string, { resolveData }: DataOptions = {}): Promise<WorkflowRun> {
    return toRun(await callRun(runId, "describe", {}), resolveData);
  },

  /** Gives the run as it is when it ends, or when the time is up. */
  async waitForTerminalStatus(runId: string, options: DataOptions & { timeoutMs?: number } = {}): Promise<WorkflowRun> {
    return toRun(await waitForEnd(runId, options.timeoutMs), options.resolveData);
  },

  /** Newest first, from the index, which trails the runs by up to a second. */
  async list(options: ListRunsOptions = {}): Promise<Page<WorkflowRun> & Coverage> {
    const { status, workflowName, attributes = {}, stalled, createdAfter, createdBefore, resolveData } = options;
    const filter = {
      status: typeof status === "string" ? [status] : status,
      workflowName,
      attributes: Object.entries(attributes),
      stalled,
      version: options.version === undefined ? undefined : toVersionFilter(options.version),
      createdAfter: createdAfter?.getTime(),
      createdBefore: createdBefore?.getTime(),
    };
    const page = await platform().directory.listRuns(filter, pageOf(options.pagination, "desc"));
    if (resolveData === "none") return mapPage(page, (summary) => toRun(summary, "none"));
    return mapPage(page, async ({ runId }) => {
      const run = await runs.get(runId).catch(unlessGone);
      return run && (filter.status?.includes(run.status) ?? true) ? run : undefined;
    });
  },
};

const steps = {
  async get(runId: string | null | undefined, stepId: string, { resolveData }: DataOptions = {}): Promise<Step> {
    return toStep(await callRun(ownerOf(runId, stepId), "step", { stepId }), resolveData);
  },

  /** Newest first. */
  async list({ runId, pagination, resolveData }: ListOptions & { runId: string }): Promise<Page<Step>> {
    return mapPage(await callRun(runId, "steps", pageOf(pagination, "desc")), (step) => toStep(step, resolveData));
  },
};

const hooks = {
  async get(hookId: string, { resolveData }: DataOptions = {}): Promise<Hook> {
    const runId = runIdOfPart(hookId);
    if (runId === undefined) throw new HookNotFoundError(hookId);
    return toHook(await callRun(runId, "hook", { hookId }), resolveData);
  },

  async getByToken(token: string, { resolveData }: DataOptions = {}): Promise<Hook> {
    return toHook(await findHook(token), resolveData);
  },

  /** The hooks that hold a token now: one run's, or by way of the index every run's. */
  async list({
    runId,
    pagination,
    resolveData,
  }: ListOptions & { runId?: string } = {}): Promise<Page<Hook> & Coverage> {
    const convert = async (hook: HookView | undefined): Promise<Hook | undefined> => hook && toHook(hook, resolveData);
    if (runId !== undefined) return mapPage(await callRun(runId, "hooks", pageOf(pagination, "asc")), convert);
    const claims = await platform().directory.listTokens(pageOf(pagination, "asc"));
    return mapPage(claims, ({ runId, token, claim }) =>
      callRun(runId, "hook", { token, claim }).then(convert, unlessGone),
    );
  },
};

/** With no limit, every remaining event. */
async function listEvents(runId: string, options: ListOptions & { correlationId?: string }): Promise<Page<Event>> {
  const { pagination = {}, resolveData, correlationId } = options;
  const request = { ...pageOf({ ...pagination, limit: pagination.limit ?? MOST_ITEMS }, "asc"), correlationId };
  const data: Event[] = [];
  for (;;) {
    const page = await mapPage(await callRun(runId, "events", request), (event) => toEvent(event, resolveData));
    data.push(...page.data);
    if (pagination.limit !== undefined || !page.hasMore) return { ...page, data };
    request.cursor = page.cursor ?? undefined;
  }
}

const events = {
  /** Cancels a run. Every other event is the engine's to write. */
  async create(
    runId: string,
    { eventType, eventData }: { eventType: "run_cancelled"; eventData?: { cancelReason?: string } },
    options: DataOptions = {},
  ): Promise<{ event: Event | undefined; run: WorkflowRun }> {
    if (eventType !== "run_cancelled") {
      throw invalid(`Only run_cancelled events can be created, not ${eventType}. Use start, resumeHook or wakeUp.`);
    }
    await new Run(runId).cancel({ cancelReason: eventData?.cancelReason });
    const newest = await listEvents(runId, { ...options, pagination: { limit: 1, sortOrder: "desc" } });
    return { event: newest.data[0], run: await runs.get(runId, options) };
  },

  async get(runId: string | null | undefined, eventId: string, { resolveData }: DataOptions = {}): Promise<Event> {
    return toEvent(await callRun(ownerOf(runId, eventId), "event", { eventId }), resolveData);
  },

  /** Oldest first. */
  list: (options: ListOptions & { runId: string }): Promise<Page<Event>> => listEvents(options.runId, options),

  async listByCorrelationId(options: ListOptions & { correlationId: string; runId?: string }): Promise<Page<Event>> {
    const runId = options.runId ?? runIdOfPart(options.correlationId);
    return runId === undefined ? { data: [], cursor: null, hasMore: false } : listEvents(runId, options);
  },
};

/** A chunk that was written as bytes is those bytes. Any other stays encoded, for `hydrateData`. */
function rawChunk(encoded: Uint8Array): Uint8Array {
  const value = decode(encoded);
  return value instanceof Uint8Array ? value : encoded.slice();
}

/** Keeps each call under the platform's limit on its size. */
function batchesOf(chunks: Encoded[]): Encoded[][] {
  const batches: Encoded[][] = [[]];
  let size = 0;
  for (const chunk of chunks) {
    if (size > 0 && size + chunk.length > LIMITS.valueBytes / 2) {
      batches.push([]);
      size = 0;
    }
    batches.at(-1)?.push(chunk);
    size += chunk.length;
  }
  return batches;
}

interface ChunkPage extends Page<{ index: number; data: Uint8Array }> {
  /** No more will be written. */
  done: boolean;
}

const streams = {
  write: (runId: string, name: string, chunk: string | Uint8Array): Promise<void> =>
    streams.writeMulti(runId, name, [chunk]),

  async writeMulti(runId: string, name: string, given: (string | Uint8Array)[]): Promise<void> {
    const chunks = given.map((chunk) =>
      encodeNow(typeof chunk === "string" ? toUtf8(chunk) : chunk, { what: "A stream chunk" }),
    );
    checkName("A stream's name", name);
    for (const batch of batchesOf(chunks)) await callRun(runId, "writeStream", { name, chunks: batch, key: newKey() });
  },

  async close(runId: string, name: string): Promise<void> {
    await callRun(runId, "writeStream", {
      name: checkName("A stream's name", name),
      chunks: [],
      close: true,
      key: newKey(),
    });
  },

  /** Follows the stream until it ends. */
  async get(runId: string, name: string, startIndex = 0): Promise<ReadableStream<Uint8Array>> {
    const { tailIndex } = await streams.getInfo(runId, name);
    const first = startIndex < 0 ? Math.max(0, tailIndex + 1 + startIndex) : startIndex;
    return readChunks(new ChunkReader(runId, name, first), ({ bytes }) => rawChunk(bytes));
  },

  async list(runId: string): Promise<string[]> {
    return (await callRun(runId, "streams", {})).map(({ name }) => name);
  },

  async getChunks(runId: string, name: string, options: Omit<Pagination, "sortOrder"> = {}): Promise<ChunkPage> {
    const cursor = options.cursor ?? "0";
    if (!/^\d{1,15}$/.test(cursor)) throw invalid("The cursor is not one that getChunks gave out.");
    const limit = checkLimit(options.limit ?? DEFAULT_CHUNKS);
    const { chunks, first, length, done } = await callRun(runId, "readStream", { name, from: Number(cursor), limit });
    const data = unpack(chunks).map((bytes, at) => ({ index: first + at, data: rawChunk(bytes) }));
    const hasMore = first + data.length < length;
    return { data, cursor: hasMore ? String(first + data.length) : null, hasMore, done };
  },

  async getInfo(runId: string, name: string): Promise<{ tailIndex: number; done: boolean }> {
    const { length, done } = await callRun(runId, "readStream", { name, from: 0, limit: 0 });
    return { tailIndex: length - 1, done };
  },
};

const world = { runs, steps, hooks, events, streams };

export type World = typeof world;

/** Reads what runs have stored. It may be awaited or not, as different versions of the Workflow SDK have it. */
export function getWorld(): World & Promise<World> {
  if (currentScope()?.kind === "workflow") {
    throw new Error(
      "getWorld() cannot be used in workflow code, since a replay would see other data. Use it in a step.",
    );
  }
  return Object.assign(Promise.resolve(world), world);
}
