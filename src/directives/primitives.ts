import { streamName, type WorkflowWritableStreamOptions } from "../client/run.ts";
import { openWritable } from "../client/values.ts";
import type { Duration } from "../codec/duration.ts";
import { FatalError } from "../codec/errors.ts";
import { checkName, toAttributeChanges } from "../codec/names.ts";
import { isOver } from "../journal/state.ts";
import { defineStep } from "../scope/definitions.ts";
import { Continuation, currentScope } from "../scope/scope.ts";
import { currentWorkflow, requireWorkflow } from "./coroutine.ts";

/** Parks the workflow, at no cost, for at least this long. */
export function sleep(duration: Duration): Promise<void> {
  try {
    return requireWorkflow("sleep").sleep(duration);
  } catch (error) {
    return Promise.reject(error);
  }
}

/** The global `fetch` as a step. Its response, body included, is stored. */
export const fetch: typeof globalThis.fetch = defineStep(
  "step//perdure//fetch",
  (...args: Parameters<typeof globalThis.fetch>) => globalThis.fetch(...args),
);

/** Resolves with the reason when the run is cancelled gracefully, and otherwise never. */
export function cancelled(): Promise<string | undefined> {
  return requireWorkflow("cancelled").cancellation.promise;
}

/**
 * Return this from a workflow to start it again with these arguments, on an empty log and under the same run id.
 * In a class, the one argument is the next `event.payload`.
 */
export function continueAsNew(...args: unknown[]): never {
  const continuation = new Continuation(args);
  if (currentScope()?.kind !== "class") requireWorkflow("continueAsNew").continuation = continuation;
  return continuation as never;
}

/** False while replaying history that was recorded without this patch, and true otherwise. */
export function patched(name: string): boolean {
  return requireWorkflow("patched").execution.patched(checkName("A patch's name", name));
}

// biome-ignore lint/suspicious/noExplicitAny: programs written for the Workflow SDK rely on this default.
export function getWritable<Chunk = any>({ namespace }: WorkflowWritableStreamOptions = {}): WritableStream<Chunk> {
  const scope = currentScope();
  if (scope?.kind !== "workflow" && scope?.kind !== "step") {
    throw new Error(
      'getWritable() works in a step or a "use workflow" function. Elsewhere, use getRun(runId).getWritable().',
    );
  }
  return openWritable({ runId: scope.run.state.header.runId, name: streamName(namespace) });
}

export interface SetAttributesOptions {
  allowReservedAttributes?: boolean;
}

/** Merges attributes into the run's, by which it can be found. `undefined` removes one. */
export async function setAttributes(
  attributes: Record<string, string | undefined>,
  options: SetAttributesOptions = {},
): Promise<void> {
  const scope = currentScope();
  if (scope?.kind !== "workflow" && scope?.kind !== "step") {
    throw new FatalError('setAttributes() works in a step or a "use workflow" function.');
  }
  const { run } = scope;
  const changes = toAttributeChanges(attributes, options.allowReservedAttributes);
  if (changes.length === 0) return;
  if (scope.kind === "workflow") currentWorkflow()?.effect("a call of setAttributes", () => run.setAttributes(changes));
  else if (!scope.attempt.fenced && !isOver(run.state)) run.setAttributes(changes, scope.attempt.op);
}
