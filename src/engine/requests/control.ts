import { EntityConflictError, notFound, WorkflowRunCancelledError } from "../../codec/errors.ts";
import { idBaseAt, parsePartId, partId } from "../../journal/ids.ts";
import { firstDiscardable } from "../../journal/rewind.ts";
import { isOver, type Op, opAt, type RunState } from "../../journal/state.ts";
import { beginLog, deleteRun, restartRun } from "../generations.ts";
import { completeJoin, resultOf } from "../outbox.ts";
import type { RestartPoint } from "../protocol.ts";
import { type Handlers, requireUnfinished } from "./handlers.ts";

function typeOf(op: Op): string | undefined {
  if (op.kind === "step") return op.rollback ? undefined : "do";
  if (op.kind === "wait") return op.event === undefined ? "sleep" : "waitForEvent";
  return undefined;
}

function findRestartPoint(state: RunState, from: RestartPoint): Op {
  let op: Op | undefined;
  if (typeof from === "string") {
    const id = parsePartId(state.header, from);
    op = id && opAt(state, id.seq);
  } else {
    const isOfType = (each: Op): boolean => typeOf(each) !== undefined && typeOf(each) === (from.type ?? typeOf(each));
    op = state.ops.filter((each) => each.name === from.name && isOfType(each))[(from.count ?? 1) - 1];
  }
  if (!op) throw notFound(`The run's history has no step ${JSON.stringify(from)} to restart from.`);
  return op;
}

type Control = "create" | "begin" | "cancel" | "pause" | "unpause" | "restart" | "delete" | "wake" | "watch" | "notify";

export const controlHandlers: Handlers<Control> = {
  async create(run, request) {
    const { key, input, attributes, runId, workflow, style, instanceId, origin, startAt, retention, schedule } =
      request;
    const earlier = run.log.exists ? run.state : undefined;
    if (earlier && !earlier.deleted) return { created: earlier.header.requestId === key };
    const createdAt = run.host.clock.now();
    const idBase = Math.max(idBaseAt(createdAt), earlier?.header.idBase ?? 0);
    const chosen = { runId, workflow, style, instanceId, origin, startAt, retention, schedule };
    beginLog(run, { header: { ...chosen, createdAt, idBase, requestId: key }, attributes, input });
    if (earlier) run.commit();
    if (startAt !== undefined && startAt > createdAt) run.alarm.needBy(startAt);
    else await run.react(request);
    return { created: true };
  },

  async begin(run) {
    if (run.state.started || run.state.paused || isOver(run.state)) return;
    run.start();
    await run.react();
  },

  async cancel(run, { graceful, reason, strict, key, defer }) {
    const { ended, started, stalled, cancelling, paused, header } = run.state;
    if (ended?.status === "cancelled" && !strict) return;
    requireUnfinished(run, "cancel");
    // Code that has not started, or cannot run, has nothing to clean up with.
    if (!graceful || !started || stalled) return run.end({ status: "cancelled", reason }, undefined, key);
    if (cancelling) return;
    if (paused) run.record({ type: "resumed" });
    run.record({ type: "cancelling", reason, key });
    if (paused) run.schedule.takeUp();
    const reacted = run.react({ defer });
    run.attempts.signalAll(new WorkflowRunCancelledError(header.runId, reason));
    await reacted;
  },

  pause(run, { key }) {
    requireUnfinished(run, "pause");
    if (!run.state.paused) run.record({ type: "paused", key });
  },

  async unpause(run, { key, defer }) {
    requireUnfinished(run, "resume");
    if (!run.state.paused)
      throw new EntityConflictError(`Cannot resume run ${run.state.header.runId}: it is not paused.`);
    run.record({ type: "resumed", key });
    run.schedule.takeUp();
    await run.react({ defer });
  },

  async restart(run, { from, key, defer }) {
    const cut = from === undefined ? firstDiscardable(run.state) : findRestartPoint(run.state, from).seq;
    if (run.attempts.isRunningBefore(cut)) {
      throw new EntityConflictError(
        "An earlier step is still running, and a restart would lose its result. Try again when it has finished.",
      );
    }
    restartRun(run, cut, key);
    run.schedule.takeUp();
    await run.react({ defer });
  },

  delete(run, { key }) {
    deleteRun(run, key);
    run.errands.runAll();
  },

  wake: (run, { waitIds, key }) =>
    run.whenCaughtUp(async () => {
      const { header, open, started } = run.state;
      const isChosen = (op: Op): boolean => waitIds?.includes(partId("wait", header, op.seq)) ?? true;
      const sleeps = isOver(run.state) ? [] : [...open].filter((op) => typeOf(op) === "sleep" && isChosen(op));
      for (const { seq } of sleeps) run.record({ type: "done", op: seq, key });
      if (sleeps.length > 0) await run.react();
      if (!started && !waitIds) await controlHandlers.begin(run, {});
      return { stoppedCount: sleeps.length };
    }),

  watch(run, { runId, waitId, since = "" }) {
    if (isOver(run.state)) return resultOf(run);
    for (const stale of run.state.watchers.values()) {
      if (stale.runId === runId && stale.waitId < since) run.record({ type: "notified", ...stale });
    }
    if (!run.state.watchers.has(waitId)) run.record({ type: "watcher", runId, waitId });
    return undefined;
  },

  async notify(run, { waitId, ...result }) {
    const id = parsePartId(run.state.header, waitId);
    if (id && completeJoin(run, id.seq, result)) await run.react();
  },
};
