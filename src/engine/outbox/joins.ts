// One run's wait for the end of another, from both sides.
import type { Watcher } from "../../journal/entries.ts";
import { partId } from "../../journal/ids.ts";
import { isOver, type JoinOp, opAt } from "../../journal/state.ts";
import type { Host } from "../host.ts";
import type { Loop } from "../loop.ts";
import type { RunResult } from "../protocol.ts";

type Ports = Pick<Host, "connect"> & { loop: Loop };

export function resultOf({ state: { ended }, log }: Pick<Loop, "state" | "log">): RunResult {
  if (!ended) return {};
  const { status, errorCode, reason } = ended;
  return { ending: { status, errorCode, reason }, value: log.load(ended.value) };
}

/** Returns whether the join was still open. */
export function completeJoin(loop: Pick<Loop, "state" | "record">, seq: number, { ending, value }: RunResult): boolean {
  const op = opAt(loop.state, seq);
  if (op?.kind !== "join" || op.endSeq !== undefined || isOver(loop.state)) return false;
  loop.record({ type: "done", op: seq, ending }, value);
  return true;
}

export async function watchRun({ loop, connect }: Ports, { seq, name }: JoinOp): Promise<void> {
  const { header, generation, ops } = loop.state;
  const since = generation > 0 ? partId("wait", header, ops[0]?.seq ?? 0) : undefined;
  const result = await connect(name)("watch", { runId: header.runId, waitId: partId("wait", header, seq), since });
  const op = opAt(loop.state, seq);
  if (result && completeJoin(loop, seq, result)) {
    loop.wake();
  } else if (op?.kind === "join" && loop.state.joining.has(op) && !isOver(loop.state)) {
    loop.record({ type: "watching", op: seq });
  }
}

export async function notifyWatcher({ loop, connect }: Ports, { runId, waitId }: Watcher): Promise<void> {
  await connect(runId)("notify", { waitId, ...resultOf(loop) });
  if (loop.state.watchers.has(waitId)) loop.record({ type: "notified", runId, waitId });
}
