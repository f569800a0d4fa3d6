import type { WaitOp } from "../journal/state.ts";
import type { Run } from "./run.ts";

/** Ends the wait with the oldest event of its type, if there is one. The log then shows that event as taken. */
export function offerEvent(run: Run, wait: WaitOp): void {
  const seq = wait.event === undefined ? undefined : run.state.inbox.get(wait.event)?.[0];
  if (seq === undefined) return;
  const { at, value } = run.log.read(seq);
  run.record({ type: "done", op: wait.seq, event: { seq, at } }, value);
}

/**
 * Gives a new event to the oldest wait for its type that the code has asked for: after a deploy, the log may hold one
 * that it never will. Returns whether there is any such wait, in which case the code should be run.
 */
export function routeEvent(run: Run, type: string): boolean {
  const waits = [...run.state.open].flatMap((op) => (op.kind === "wait" && op.event === type ? [op] : []));
  const asked = waits.find((wait) => run.execution?.isListeningTo(wait));
  if (asked) offerEvent(run, asked);
  return waits.length > 0;
}
