// The calls that the app makes on a run.
import {
  EntityConflictError,
  HookNotFoundError,
  invalid,
  notFound,
  WorkflowRunNotFoundError,
} from "../../codec/errors.ts";
import { checkName } from "../../codec/names.ts";
import { isRunId } from "../../journal/ids.ts";
import {
  type Answer,
  type Created,
  type CreateRequest,
  eventIdOf,
  type NewEvent,
  type RequestOf,
  type Resolve,
  type ResultOf,
  type RunCalls,
  slotOf,
} from "../protocol.ts";
import { checkEvent, checkSize } from "./check.ts";
import { requireRun } from "./core.ts";
import { applyEvent, requireHeld } from "./events.ts";
import { toFault } from "./faults.ts";
import { itemsPast, type Records, slotsPast } from "./records.ts";
import type { WorldRun } from "./run.ts";
import { isHeld, isOver } from "./state.ts";
import { LOCATED_MS } from "./upkeep.ts";

const MOST_EVENTS_PER_BATCH = 1000;
const NOT_IN_BATCHES = /^(run_(created|started|cancelled)|hook_(created|disposed)|attr_set)$/;

export interface Context {
  world: WorldRun;
  /** As the app gave it. */
  runId: string;
  records: Records;
}

type Handlers = {
  [Method in keyof RunCalls]: (
    context: Context,
    request: RequestOf<Method>,
  ) => ResultOf<Method> | Promise<ResultOf<Method>>;
};

/** The event at a slot, with what it is about. */
function describe({ world: { state }, runId, records }: Context, slot: number, resolve: Resolve | undefined): Created {
  const run = requireRun(state, runId);
  const whole = resolve === "none" ? "none" : "all";
  const event = records.event(slot, whole);
  const { eventType, correlationId = "" } = event;
  const [step, hook] = [state.steps.get(correlationId), state.hooks.get(correlationId)];
  if (step) return { event, step: records.step(step, whole) };
  if (hook) return eventType === "hook_created" ? { event, hook: records.hook(run, hook, whole) } : { event };
  return eventType.startsWith("wait_")
    ? { event, wait: { ...(state.waits.get(correlationId) as NonNullable<Created["wait"]>) } }
    : { event, run: records.run(run, whole) };
}

/** Adds the events that the writer asked for, which spares it a round trip. */
function reply(context: Context, request: CreateRequest, slot: number): Created {
  const { state } = context.world;
  const { event, since, eventCount = slot, preload, resolve } = request;
  const created = describe(context, slot, resolve);
  if (event.eventType === "step_started" && event.payloads?.input) created.stepCreated = true;
  if (preload || (since !== undefined && slotOf(since) !== undefined)) {
    created.page = context.records.events(slotsPast(state, { cursor: preload ? undefined : since }), resolve);
  } else if (eventCount >= 0 && eventCount < slot - 1) {
    const skipped = slotsPast(state, { cursor: eventCount > 0 ? eventIdOf(eventCount) : undefined });
    created.page = context.records.events(skipped.take(slot - 1 - eventCount), resolve);
  }
  return created;
}

function checkBatch(given: unknown[]): NewEvent[] {
  if (given.length > MOST_EVENTS_PER_BATCH) throw invalid(`A batch can have ${MOST_EVENTS_PER_BATCH} events.`);
  const events = given.map(checkEvent);
  const last = new Map<string | undefined, NewEvent>();
  for (const event of events) {
    const { eventType, correlationId, payloads } = event;
    const before = last.get(correlationId)?.eventType;
    if (NOT_IN_BATCHES.test(eventType)) throw invalid(`A ${eventType} event cannot be part of a batch.`);
    if (eventType === "step_started" && payloads?.input) throw invalid("In a batch, an input goes with step_created.");
    if (before && !(before === "step_created" && eventType === "step_started")) {
      throw invalid(`The batch has more events for ${correlationId ?? "the run"} than one write can hold.`);
    }
    last.set(correlationId, event);
  }
  return events;
}

const eventHandlers: Pick<Handlers, "create" | "createBatch"> = {
  create(context, request) {
    const { world, runId } = context;
    const write = { ...checkEvent(request.event), key: checkName("A request's key", request.key) };
    if (write.eventType !== "hook_created") return reply(context, request, applyEvent(world, write, runId));
    return world.tokens.create(write, runId).then((slot) => reply(context, request, slot));
  },

  createBatch(context, { key, events, resolve }) {
    // Whoever did not create a step must not be told that it has started it.
    const refused = new Map<string | undefined, Answer<Created>>();
    return checkBatch(events).map((event, at): Answer<Created> => {
      const earlier = refused.get(event.correlationId);
      if (earlier) return earlier;
      try {
        const slot = applyEvent(context.world, { ...event, key: `${key}.${at}` }, context.runId);
        return { value: describe(context, slot, resolve) };
      } catch (error) {
        refused.set(event.correlationId, { fault: toFault(error) });
        return refused.get(event.correlationId) as Answer<Created>;
      }
    });
  },
};

const readHandlers: Pick<Handlers, "run" | "step" | "steps" | "event" | "events" | "hook" | "hooks" | "blob"> = {
  async run({ world: { state, waiters }, runId, records }, { waitMs, resolve }) {
    await waiters.until(() => !state.run || isOver(state), waitMs);
    return records.run(requireRun(state, runId), resolve);
  },

  step({ world: { state }, runId, records }, { stepId, resolve }) {
    requireRun(state, runId);
    const step = state.steps.get(stepId);
    if (!step) throw notFound(`Step ${stepId} not found in run ${runId}.`);
    return records.step(step, resolve);
  },

  steps: ({ world: { state }, records }, { resolve, ...page }) =>
    records.slice(
      itemsPast(state.steps, page),
      page.limit,
      (step) => records.step(step, resolve),
      (step) => step.stepId,
    ),

  event({ world: { state }, runId, records }, { eventId, resolve }) {
    requireRun(state, runId);
    const slot = slotOf(eventId) ?? Infinity;
    if (slot > state.eventSeqs.length) throw notFound(`Event ${eventId} not found in run ${runId}.`);
    return records.event(slot, resolve);
  },

  events({ world: { state }, runId, records }, { correlationId, resolve, ...page }) {
    // An empty log would have a replay begin the workflow again.
    if (state.deleted) throw new WorkflowRunNotFoundError(runId);
    return records.events(slotsPast(state, page, correlationId), resolve, page.limit);
  },

  async hook({ world, runId, records }, request) {
    await world.tokens.settled();
    const { tokens, hooks } = world.state;
    const [name, hook] =
      "token" in request ? [request.token, tokens.get(request.token)] : [request.hookId, hooks.get(request.hookId)];
    if (hook?.takenBy && "hookId" in request) throw new HookNotFoundError(name);
    const held = requireHeld(world, hook, name);
    return records.hook(requireRun(world.state, runId), held, request.resolve);
  },

  hooks: ({ world: { state, ports }, runId, records }, { resolve, ...page }) =>
    records.slice(
      itemsPast(state.hooks, page).filter((hook) => isHeld(state, hook, ports.clock.now())),
      page.limit,
      (hook) => records.hook(requireRun(state, runId), hook, resolve),
      (hook) => hook.hookId,
    ),

  blob: ({ world }, { blob }) => world.log.load({ blob }),
};

const queueHandlers: Pick<Handlers, "enqueue" | "renew" | "settle"> = {
  enqueue({ world, runId }, message) {
    if (!(message.body instanceof Uint8Array)) throw invalid("A message's body must be bytes.");
    return { id: world.queue.enqueue(runId, message) };
  },
  renew: ({ world }, receipt) => world.queue.renew(receipt),
  settle: ({ world }, { outcome, ...receipt }) => world.queue.settle(receipt, outcome),
};

/** A step that closed a stream and was then cut short runs again, and writes what the stream has already. */
const isRepeatingAStep = ({ state }: WorldRun): boolean =>
  state.steps.values().some(({ status, attempt }) => status === "running" && attempt > 1);

const streamHandlers: Pick<Handlers, "writeStream" | "readStream" | "streams" | "locate"> = {
  writeStream({ world, runId }, { key, name, chunks, close }) {
    const { state, streams } = world;
    checkName("A stream's name", name);
    for (const chunk of chunks) checkSize("A stream's chunk", chunk);
    if (state.deleted) throw new WorkflowRunNotFoundError(runId);
    if (streams.hasKey(name, key) || state.run?.expiredAt !== undefined) return;
    if (streams.isClosed(name)) {
      if (chunks.length === 0 || isRepeatingAStep(world)) return;
      throw new EntityConflictError(`The stream ${JSON.stringify(name)} has been closed.`);
    }
    // The streams in a run's arguments can come before the run.
    if (state.lastSeq === 0) world.record({ type: "opened" });
    for (const chunk of chunks) streams.append(name, chunk);
    if (chunks.length > 0) streams.rememberKey(name, key);
    if (close) streams.close(name);
  },

  async readStream({ world, runId }, { name, from, limit, waitMs }) {
    const { state, streams } = world;
    const first = from < 0 ? Math.max(0, streams.info(name).length + from) : from;
    const isClosed = (): boolean => streams.info(name).closed || state.run?.expiredAt !== undefined;
    await world.waiters.until(() => streams.info(name).length > first || isClosed() || !!state.deleted, waitMs);
    // A reader of a run that has passed its retention would otherwise wait for ever.
    if (state.deleted || (waitMs && state.lastSeq === 0 && isRunId(runId))) throw new WorkflowRunNotFoundError(runId);
    return { chunks: streams.read(name, first, limit), first, length: streams.info(name).length, closed: isClosed() };
  },

  streams: ({ world }) => world.streams.names(),

  async locate({ world }, { candidate, waitMs }) {
    const { state, ports } = world;
    if (state.run || state.deleted) throw invalid("A run's object cannot stand for a stream.");
    if (candidate !== undefined && !state.located) {
      const until = Math.floor(ports.clock.now()) + LOCATED_MS;
      world.record({ type: "located", runId: checkName("A run's id", candidate), until });
    }
    await world.waiters.until(() => state.located !== undefined, waitMs);
    return state.located?.runId;
  },
};

export const handlers: Handlers = { ...eventHandlers, ...readHandlers, ...queueHandlers, ...streamHandlers };

/** The calls that a commit must follow. */
export const WRITES = new Set<string>(["create", "createBatch", "enqueue", "renew", "settle", "writeStream", "locate"]);
