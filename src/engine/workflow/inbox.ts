import type { Op, WaitOp } from "../../journal/state.ts";
import type { Loop } from "../loop.ts";

type Recorder = Pick<Loop, "state" | "log" | "record">;

/** Ends the wait with the oldest event of its type, if there is one. The log then shows that event as taken. */
export function offerEvent(loop: Recorder, wait: WaitOp): void {
  const seq = wait.event === undefined ? undefined : loop.state.inbox.get(wait.event)?.[0];
  if (seq === undefined) return;
  const { at, value } = loop.log.read(seq);
  loop.record({ type: "done", op: wait.seq, event: { seq, at } }, value);
}

/**
 * Gives a new event to the oldest wait for its type that the code has asked for: after a deploy, the log may hold one
 * that it never will. Returns whether there is any such wait, in which case the code should be run.
 */
export function routeEvent(loop: Recorder, type: string, isAskedFor: (op: Op) => boolean): boolean {
  const waits = [...loop.state.timed].flatMap((op) => (op.kind === "wait" && op.event === type ? [op] : []));
  const asked = waits.find(isAskedFor);
  if (asked) offerEvent(loop, asked);
  return waits.length > 0;
}
