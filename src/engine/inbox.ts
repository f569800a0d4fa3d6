import type { WaitOp } from "../journal/state.ts";
import type { Run } from "./run.ts";

/** Ends the wait with the oldest event of its type, if there is one. The log then shows that event as taken. */
export function offerEvent(run: Run, wait: WaitOp): void {
  const seq = wait.event === undefined ? undefined : run.state.inbox.get(wait.event)?.[0];
  if (seq === undefined) return;
  const { at, value } = run.log.read(seq);
  run.record({ type: "done", op: wait.seq, event: { seq, at } }, value);
}

/** Gives a new event to the oldest wait for its type. */
export function routeEvent(run: Run, type: string): void {
  for (const op of run.state.open) {
    if (op.kind !== "wait" || op.event !== type) continue;
    offerEvent(run, op);
    return;
  }
}
