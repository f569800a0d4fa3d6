import type { Execution } from "../engine/execution.ts";
import type { Label } from "../journal/entries.ts";
import { opAt, type StepOp } from "../journal/state.ts";
import { type Settled, submit } from "./attempts.ts";
import { resultOf } from "./byte-streams.ts";
import { contextOf, type Policy, resolvePolicy, type StepContext } from "./config.ts";
import { fatalError, shownName } from "./names.ts";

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
}

export function parseUndo(name: string, options: unknown, now: number): Undo | undefined {
  if (options === undefined) return undefined;
  const { rollback, rollbackConfig } = Object(options) as { rollback?: Handler; rollbackConfig?: unknown };
  if (typeof rollback !== "function")
    throw fatalError(`Rollback for "${name}" must be a function: step.do(name, callback, { rollback }).`);
  return { handler: rollback, policy: resolvePolicy("Rollback", name, rollbackConfig, now) };
}

/** Runs the handlers newest first, and stops at the first that fails for good. No step is undone while it is running. */
export async function undoAll(execution: Execution, steps: Undoable[], error: Error): Promise<void> {
  execution.run.attempts.stopRetrying(fatalError("The run was rolled back before this step had finished."));
  execution.stir();
  await Promise.all(steps.map(({ settled }) => settled));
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
