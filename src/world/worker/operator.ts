// The calls that every run answers, by which the API, the CLI, the dashboard and other runs see a World's run.
import { fromBase64, fromUtf8, pack, toBase64, toUtf8 } from "../../codec/bytes.ts";
import { EntityConflictError, HookNotFoundError, notFound, WorkflowRunNotFoundError } from "../../codec/errors.ts";
import { decode, toBytes } from "../../codec/value.ts";
import type { RequestOf, ResultOf, RunMethod } from "../../engine/protocol.ts";
import { matchesFilter } from "../../journal/filter.ts";
import { eventIdOf, slotOf } from "../protocol.ts";
import { requireRun } from "./core.ts";
import { applyEvent, requireHeld, requireUnfinished } from "./events.ts";
import { itemsPast, Records, slotsPast } from "./records.ts";
import type { WorldRun } from "./run.ts";
import { type Hook, isHeld, isOver, type Run } from "./state.ts";
import { summaryOf } from "./summary.ts";
import { showChunk, toPayload } from "./values.ts";
import { eventView, hookView, runView, shownAt, stepView } from "./views.ts";

const DEFAULT_LIMIT = 100;

interface Context {
  world: WorldRun;
  run: Run;
}

type Handlers = {
  [Method in RunMethod]?: (
    context: Context,
    request: RequestOf<Method>,
  ) => ResultOf<Method> | Promise<ResultOf<Method>>;
};

const cannot = (what: string, instead: string): Error =>
  new EntityConflictError(`A World's run executes in its app, so it cannot ${what}. ${instead}`);

const REFUSALS: { [Method in RunMethod]?: [what: string, instead: string] } = {
  pause: ["be paused", "Cancel it, or have it wait on a hook."],
  unpause: ["be paused or resumed", "It goes on by itself."],
  restart: ["be restarted or retried", "Start a new run from the app."],
  upgrade: ["be upgraded", "It always runs the code that the app has now."],
  entries: ["be replayed by Perdure", "Read its events instead."],
  watch: ["be awaited by a workflow in the Worker", "Await it in a step."],
  writeStream: ["have its streams written by the Worker", "Write to them from the app."],
};

const refuse = (method: RunMethod): Error =>
  cannot(...(REFUSALS[method] ?? [`take the call "${method}"`, "Act on it from the app."]));

const defaultStream = ({ runId }: Run): string => `${runId.replace("wrun_", "strm_")}_user`;

/** The runtime's name for a stream of `getWritable` holds its namespace, by which people know it. */
function shownName(run: Run, name: string): string {
  const prefix = `${defaultStream(run)}_`;
  if (name === defaultStream(run)) return "default";
  const encoded = name.startsWith(prefix) ? name.slice(prefix.length) : "";
  if (!/^[\w-]+$/.test(encoded) || encoded.length % 4 === 1) return name;
  return fromUtf8(fromBase64(encoded.replaceAll("-", "+").replaceAll("_", "/")));
}

function storedName({ world, run }: Context, name: string): string {
  if (world.streams.names().includes(name)) return name;
  const encoded = toBase64(toUtf8(name)).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return name === "default" ? defaultStream(run) : `${defaultStream(run)}_${encoded}`;
}

const isDone = ({ streams, state }: WorldRun, name: string): boolean => streams.info(name).closed || isOver(state);

/** The runtime's own hooks, such as those behind abort signals, are not for people. */
async function findHook(world: WorldRun, request: { token: string } | { hookId: string }): Promise<Hook> {
  await world.tokens.settled();
  const { tokens, hooks } = world.state;
  const name = "token" in request ? request.token : request.hookId;
  const hook = ("token" in request ? tokens : hooks).get(name);
  return requireHeld(world, hook?.isSystem ? undefined : hook, name);
}

const reads: Handlers = {
  async describe({ world, run }, { waitMs }) {
    await world.waiters.until(() => !world.state.run || isOver(world.state), waitMs);
    return runView(world, requireRun(world.state, run.runId));
  },

  blob: ({ world }, { key }) => toBytes(shownAt(world, key)),

  steps: ({ world, run }, page) =>
    new Records(world).slice(
      itemsPast(world.state.steps, page),
      page.limit ?? DEFAULT_LIMIT,
      (step) => stepView(world, run, step),
      (step) => step.stepId,
    ),

  step({ world, run }, { stepId }) {
    const step = world.state.steps.get(stepId);
    if (!step) throw notFound(`Run ${run.runId} has no step ${JSON.stringify(stepId)}.`);
    return stepView(world, run, step);
  },

  async events({ world, run }, { correlationId, after, waitMs, limit = DEFAULT_LIMIT, order, ...request }) {
    const { state } = world;
    const cursor = request.cursor ?? (after ? eventIdOf(after) : undefined);
    const slots = (): Generator<number> => slotsPast(state, { cursor, order }, correlationId);
    if (slots().next().done)
      await world.waiters.until(() => !state.run || isOver(state) || !slots().next().done, waitMs);
    requireRun(state, run.runId);
    const page = new Records(world).slice(slots(), limit, (slot) => eventView(world, run, slot), eventIdOf);
    return { ...page, cursor: page.cursor ?? request.cursor ?? null, ended: isOver(state) };
  },

  event({ world, run }, { eventId }) {
    const slot = slotOf(eventId) ?? Infinity;
    if (slot > world.state.eventSeqs.length)
      throw notFound(`Run ${run.runId} has no event ${JSON.stringify(eventId)}.`);
    return eventView(world, run, slot);
  },

  hooks: ({ world, run }, page) =>
    new Records(world).slice(
      itemsPast(world.state.hooks, page).filter(
        (hook) => !hook.isSystem && isHeld(world.state, hook, world.ports.clock.now()),
      ),
      page.limit ?? DEFAULT_LIMIT,
      (hook) => hookView(world, run, hook),
      (hook) => hook.hookId,
    ),

  hook: async ({ world, run }, request) => ({ ...hookView(world, run, await findHook(world, request)), manual: false }),

  streams: ({ world, run }) =>
    world.streams
      .names()
      .filter((name) => !name.endsWith("_system_abort"))
      .map((name) => ({
        name: shownName(run, name),
        length: world.streams.info(name).length,
        done: isDone(world, name),
      })),

  async readStream(context, { from, limit, reader, waitMs, ...request }) {
    const { world, run } = context;
    const { streams, state } = world;
    const name = storedName(context, request.name);
    const first = from < 0 ? Math.max(0, streams.info(name).length + from) : from;
    await world.waiters.until(
      () => !state.run || streams.info(name).length > first || isDone(world, name),
      waitMs,
      reader,
    );
    requireRun(state, run.runId);
    const chunks = pack(streams.read(name, first, limit).map((chunk) => toBytes(showChunk(chunk))));
    return { chunks, first, length: streams.info(name).length, done: isDone(world, name) };
  },

  releaseReader: ({ world }, { reader }) => world.waiters.release(reader),
};

const actions: Handlers = {
  cancel({ world, run }, { graceful, reason, strict, key }) {
    if (graceful) throw cannot("be cancelled gracefully", "Cancel it outright.");
    const { specVersion, runId } = run;
    if (strict && !world.state.slotsByKey.has(key)) requireUnfinished(run, { eventType: "run_cancelled" });
    const data = reason === undefined ? undefined : { cancelReason: reason };
    applyEvent(world, { eventType: "run_cancelled", specVersion, data, key }, runId);
    world.commit();
  },

  delete({ world }) {
    world.erase();
    world.commit();
  },

  wake({ world, run }, { waitIds, key }) {
    const { state } = world;
    if (state.slotsByKey.has(key)) return { stoppedCount: 0 };
    requireUnfinished(run, { eventType: "wait_completed" });
    const waits = [...state.waits.values()].filter(
      ({ waitId, status }) => status === "waiting" && (waitIds?.includes(waitId) ?? true),
    );
    for (const [at, { waitId: correlationId, resumeAt }] of waits.entries()) {
      const facts = {
        correlationId,
        specVersion: run.specVersion,
        data: { resumeAt },
        key: at === 0 ? key : undefined,
      };
      applyEvent(world, { eventType: "wait_completed", ...facts }, run.runId);
    }
    if (waits.length > 0) world.queue.wake();
    world.commit();
    return { stoppedCount: waits.length };
  },

  /** A webhook's requests go to the app, which alone can store one as its runtime expects. */
  async resume({ world, run }, { token, payload, via, key }) {
    if (world.state.slotsByKey.has(key)) return undefined;
    const hook = await findHook(world, { token });
    if (hook.isWebhook || via === "webhook") throw new HookNotFoundError(token);
    const facts = { correlationId: hook.hookId, specVersion: run.specVersion, data: { token }, key };
    const payloads = { payload: toPayload(decode(payload)) };
    applyEvent(world, { eventType: "hook_received", ...facts, payloads }, run.runId);
    world.queue.wake();
    world.commit();
    return hookView(world, run, hook);
  },
};

/** The index lags, so the run itself checks the job's filter. */
const bulk: Handlers["bulk"] = async (context, { action, filter, key }) => {
  const { world, run } = context;
  if (world.state.slotsByKey.has(key)) return "done" as const;
  if (!matchesFilter(summaryOf(world, run), filter)) return "skipped" as const;
  if (action === "cancel") await actions.cancel?.(context, { key, reason: `Bulk job ${key}` });
  else if (action === "delete") await actions.delete?.(context, { key });
  else throw refuse(action === "retry" ? "restart" : action);
  return "done" as const;
};

const relist: Handlers["relist"] = ({ world, run }, { createdAt, shard }) =>
  run.createdAt === createdAt && world.relist(shard);

const handlers: Handlers = { ...reads, ...actions, bulk, relist };

/** Answers a call that is meant for any run. */
export async function operate(world: WorldRun, runId: string, method: RunMethod, request: object): Promise<unknown> {
  if (method === "holds") return world.tokens.holds(request as RequestOf<"holds">);
  const { run, deleted } = world.state;
  const isRepeat = method === "delete" && deleted && "isRetry" in request;
  if (isRepeat || method === "grant" || method === "notify") return undefined;
  if (!run)
    throw "token" in request ? new HookNotFoundError(String(request.token)) : new WorkflowRunNotFoundError(runId);
  const handler = Object.hasOwn(handlers, method) ? handlers[method] : undefined;
  if (!handler) throw refuse(method);
  return handler({ world, run }, request as never);
}
