import { revive } from "../client/values.ts";
import { WorkflowRunCancelledError } from "../codec/errors.ts";
import { encodeThrown } from "../codec/value.ts";
import type { Execution } from "../engine/execution.ts";
import type { Outcome, Program, Session } from "../engine/program.ts";
import type { Run } from "../engine/run.ts";
import { inScope } from "../scope/scope.ts";
import { LocalExport } from "../steps/local-export.ts";
import { isBrokenStub } from "./config.ts";
import { Steps } from "./steps.ts";

/** How often `run` is entered again because a stub that it held had broken, before that counts as its failure. */
const REENTRIES = 3;

/** Where a class-style workflow's code is. Each execution gets one of its own. */
export interface Entrypoint {
  run(event: object, step: object): Promise<unknown>;
  /** Ends the call to `run`, if that is open to another Worker. */
  close?(): void;
}

const entrypoints = new Map<string, () => Entrypoint>();
const reentries = new WeakMap<Run, number>();

export function registerEntrypoint(name: string, create: () => Entrypoint): void {
  entrypoints.set(name, create);
}

export const entrypointNames = (): string[] => [...entrypoints.keys()];

function eventOf({ run, input }: Execution): object {
  const { instanceId, workflow: workflowName, createdAt, schedule } = run.state.header;
  const [payload = {}] = revive(input) as unknown[];
  const event = { payload, timestamp: new Date(createdAt), instanceId, workflowName, ...(schedule && { schedule }) };
  return { ...event, id: instanceId };
}

function reenter({ run }: Execution): boolean {
  const count = (reentries.get(run) ?? 0) + 1;
  if (count > REENTRIES) return false;
  reentries.set(run, count);
  run.dropExecution();
  run.drive();
  return true;
}

function startSession(execution: Execution, create: () => Entrypoint): Session {
  const { run } = execution;
  const steps = new Steps(execution);
  let isEnding = false;

  async function end(outcome: Outcome, error: unknown): Promise<void> {
    if (isEnding || execution.isOver) return;
    isEnding = true;
    if (outcome.status !== "completed") await steps.rollBack(error);
    execution.finish(outcome);
  }

  const session: Session = {
    receive(entry) {
      if (entry.type !== "cancelling") return;
      void end(
        { status: "cancelled", reason: entry.reason },
        new WorkflowRunCancelledError(run.state.header.runId, entry.reason),
      );
    },
  };

  async function main(): Promise<void> {
    try {
      const entrypoint = create();
      session.close = entrypoint.close;
      const result = await entrypoint.run(eventOf(execution), steps.surface());
      const rules = { isAbandoned: () => execution.isOver, strictStreams: true };
      const value = await LocalExport.encode(run, rules, result, `The result of ${run.state.header.workflow}`);
      await end({ status: "completed", value }, undefined);
    } catch (error) {
      if (execution.isOver || (!isEnding && isBrokenStub(error) && !steps.hasThrown(error) && reenter(execution)))
        return;
      await end({ status: "failed", errorCode: "USER_ERROR", value: encodeThrown(error) }, error);
    }
  }

  run.host.detach(() => inScope({ kind: "class", run, execution }, main));
  return session;
}

export function classProgram(name: string): Program | undefined {
  const create = entrypoints.get(name);
  return create && { pure: false, start: (execution) => startSession(execution, create) };
}
