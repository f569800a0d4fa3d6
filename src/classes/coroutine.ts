import { revive, reviveWith } from "../client/values.ts";
import type { CodeTable } from "../codec/references.ts";
import { type Encoded, encodeThrown } from "../codec/value.ts";
import type { Coroutine, Execution, Flow, Outcome, RunContext } from "../engine/program.ts";
import { type Declaration, flowOf, hasLimits } from "../scope/flow.ts";
import { appRegistry, type Registry } from "../scope/registry.ts";
import { type ClassScope, Continuation, inScope } from "../scope/scope.ts";
import { LocalExport } from "../steps/local-export.ts";
import { asError } from "./names.ts";
import { isBrokenStub } from "./retries.ts";
import { settingsOf } from "./settings.ts";
import { type StepSurface, Steps } from "./steps.ts";

/** How often in a row `run` is entered again because a stub that it held had broken, before that is its failure. */
const REENTRIES = 3;

/** Where a class-style workflow's code is. Each execution gets one of its own. */
export interface Entrypoint {
  run(event: object, step: StepSurface): Promise<unknown>;
  /** Ends the call to `run`, if that is open to another Worker. */
  close?(): Promise<void>;
  /** Resolves when code in another Worker first uses `step`. */
  reached?: Promise<void>;
}

/** The Worker that has the code could not be called, or was stopped. That is no failure of the workflow's. */
export class Outage extends Error {
  constructor(cause: Error) {
    // The reference differs each time, and a stall is recorded again whenever its reason does.
    const problem = cause.message.replace(/; reference = \w+/, "");
    super(`The call to the Worker that has this workflow's code failed, and will be made again: ${problem}`, { cause });
  }
}

const reentries = new WeakMap<RunContext, { count: number; atSeq: number }>();

function eventOf({ run, input }: Execution): object {
  const { instanceId, workflow, createdAt, schedule } = run.state.header;
  const workflowName = settingsOf(workflow).name ?? workflow;
  const payload = (revive(input) as unknown[])[0] ?? {};
  const event = { payload, timestamp: new Date(createdAt), instanceId, workflowName, ...(schedule && { schedule }) };
  return { ...event, id: instanceId };
}

function reenter(execution: Execution): boolean {
  const { run } = execution;
  const earlier = reentries.get(run);
  const atSeq = run.state.lastSeq;
  const count = earlier?.atSeq === atSeq ? earlier.count + 1 : 1;
  if (count > REENTRIES) return false;
  reentries.set(run, { count, atSeq });
  execution.replay();
  return true;
}

/** One that is more than a blip stalls the run, which then tries again at growing intervals. */
function sitOut(outage: Outage, execution: Execution): void {
  if (isBrokenStub(outage) && !execution.run.state.stalled && reenter(execution)) return;
  execution.reject(outage.message);
}

/** A stalled run would count as mended as soon as its code was called, so it is held until the code has answered. */
function call(entrypoint: Entrypoint, execution: Execution, steps: Steps): Promise<unknown> {
  const result = entrypoint.run(eventOf(execution), steps.surface());
  if (entrypoint.reached && execution.run.state.stalled) {
    execution.inTurn(Promise.race([entrypoint.reached, result])).catch(() => {});
  }
  return result;
}

function startCoroutine(execution: Execution, code: CodeTable, create: () => Entrypoint): Coroutine {
  const { run } = execution;
  const scope: ClassScope = { kind: "class", run, code, execution };
  const steps = new Steps(execution);
  let isEnding = false;

  async function end(outcome: Outcome, failure?: Error): Promise<void> {
    if (isEnding || execution.isOver) return;
    isEnding = true;
    if (failure) await steps.rollBack(failure);
    execution.finish(outcome);
  }

  const coroutine: Coroutine = {
    receive(entry) {
      if (entry.type !== "cancelling") return;
      const error = Object.assign(new Error(entry.reason ?? "Instance terminated during rollback"), {
        name: "Terminated",
      });
      run.detach(() => inScope(scope, () => end({ status: "cancelled", reason: entry.reason }, error)));
    },
  };

  async function main(): Promise<void> {
    try {
      const entrypoint = create();
      if (entrypoint.close) coroutine.close = () => run.detach(async () => entrypoint.close?.());
      const result = await call(entrypoint, execution, steps);
      const rules = { isAbandoned: () => execution.isOver, strictStreams: true, onStream: run.streams.share };
      const [status, returned] =
        result instanceof Continuation ? (["continued", result.args] as const) : (["completed", result] as const);
      await end({
        status,
        value: await LocalExport.encode(run, rules, returned, `The result of ${run.state.header.workflow}`),
      });
    } catch (error) {
      if (execution.isOver) return;
      if (error instanceof Outage) return sitOut(error, execution);
      if (!isEnding && isBrokenStub(error) && !steps.hasThrown(error) && reenter(execution)) return;
      await end({ status: "failed", errorCode: "USER_ERROR", value: encodeThrown(error) }, asError(error));
    }
  }

  run.detach(() => inScope(scope, main));
  return coroutine;
}

interface Registration {
  followsLatest?: boolean;
  /** The limits on its instances. */
  declaration?: Declaration;
  registry?: Registry;
}

export function registerEntrypoint(
  name: string,
  create: () => Entrypoint,
  { followsLatest = false, declaration = {}, registry = appRegistry }: Registration = {},
): void {
  const start = (execution: Execution): Coroutine => startCoroutine(execution, registry.code, create);
  const paramsIn = (input: Encoded): unknown[] => [(reviveWith(registry.code, input) as unknown[])[0] ?? {}];
  const flowFor = (input: Encoded): Flow => flowOf(declaration, { name, source: name }, () => paramsIn(input));
  registry.classPrograms.set(name, {
    pure: false,
    followsLatest,
    declaration,
    isAtMostOnce: (_, config) => Object(config).retries?.limit === 0,
    flowFor: hasLimits(declaration) ? flowFor : undefined,
    start,
  });
}
