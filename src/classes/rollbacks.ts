import type { Execution } from "../engine/program.ts";
import type { Label } from "../journal/entries.ts";
import { opAt, type StepOp } from "../journal/state.ts";
import { type Settled, submit, type Task } from "./attempts.ts";
import { resultOf } from "./byte-streams.ts";
import { contextOf, type Policy, resolvePolicy, type StepContext } from "./config.ts";
import { fatalError, shownName } from "./names.ts";

/** How long a running step may hold up a rollback. Its code cannot be stopped, so it is better undone once it is over. */
const GRACE_MS = 5000;

type Handler = (context: { ctx: StepContext; error: Error; output: unknown; stepName: string }) => unknown;

export interface Undo {
  handler: Handler;
  policy: Policy;
}

/** A step that was given a rollback handler. */
export interface Undoable {
  label: Required<Label>;
  policy: Policy;
  settled: Promise<Settled>;
  undo: Undo;
  /** Fails the attempt that is running. */
  cutOff(error: Error): void;
}

export function parseUndo(name: string, options: unknown, now: number): Undo | undefined {
  if (options === undefined) return undefined;
  const { rollback, rollbackConfig } = Object(options) as { rollback?: Handler; rollbackConfig?: unknown };
  if (typeof rollback !== "function")
    throw fatalError(`Rollback for "${name}" must be a function: step.do(name, callback, { rollback }).`);
  return { handler: rollback, policy: resolvePolicy("Rollback", name, rollbackConfig, now) };
}

export function submitUndoable(execution: Execution, { label, policy, body }: Task, undo: Undo): Undoable {
  const { promise: cut, reject: cutOff } = Promise.withResolvers<never>();
  cut.catch(() => {});
  const settled = submit(execution, { label, policy, body: (ctx) => Promise.race([body(ctx), cut]) });
  return { label, policy, settled, undo, cutOff };
}

async function windDown(execution: Execution, steps: Undoable[]): Promise<void> {
  const error = fatalError("The run was rolled back before this step had finished.");
  execution.stopRetrying(error);
  const cancelTimer = execution.run.clock.after(GRACE_MS, () => {
    if (execution.isOver) return;
    for (const step of steps) step.cutOff(error);
    execution.abortAttempts(error);
  });
  await Promise.all(steps.map(({ settled }) => settled));
  cancelTimer();
}

/** Runs the handlers newest first, and stops at the first that fails for good. */
export async function undoAll(execution: Execution, steps: Undoable[], error: Error): Promise<void> {
  await windDown(execution, steps);
  for (const { label, policy, settled, undo } of steps.toReversed()) {
    const { entry, value } = await settled;
    const { attempt } = opAt(execution.run.state, (entry as { op: number }).op) as StepOp;
    // It was still waiting for its turn, so it has done nothing.
    if (attempt === 0) continue;
    const body = async (): Promise<void> => {
      const output = entry.type === "done" ? resultOf(value) : undefined;
      await undo.handler.call(undefined, {
        ctx: contextOf(label, policy, attempt),
        error,
        output,
        stepName: shownName(label),
      });
    };
    const undone = await submit(execution, { label, policy: undo.policy, body, rollback: true });
    if (undone.entry.type === "failed") return;
  }
}
