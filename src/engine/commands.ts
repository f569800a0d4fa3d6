// Writes the operations that the code asks for and the history does not have yet.
import { HookConflictError, HookForceClaimedError } from "../codec/errors.ts";
import { type Encoded, encodeThrown } from "../codec/value.ts";
import type { Command } from "../journal/entries.ts";
import { generatedToken, runIdOfToken } from "../journal/ids.ts";
import type { EffectOp, HookOp, JoinOp, Op, StepOp, WaitOp } from "../journal/state.ts";
import type { Execution } from "./execution.ts";
import type { HookCall, StepCall, WaitCall } from "./program.ts";

const TOKEN_SECRET_BYTES = 16;

function record<Created extends Op>(execution: Execution, command: Command, value?: Encoded, now?: number): Created {
  const { run } = execution;
  run.record(command, value, now);
  // The delivery before this was written in this turn, so writing now shares its commit.
  if (!execution.pure && execution.isCaughtUp) run.commitSoon();
  return run.state.ops.at(-1) as Created;
}

/** Records an input that takes time to encode, or fails its operation. */
export function supplyInput(
  execution: Execution,
  op: Op,
  input: Promise<Encoded | undefined>,
  then?: (input: Encoded | undefined) => void,
): void {
  const settle = (type: "input" | "failed", value: Encoded | undefined): void => {
    if (op.endSeq !== undefined || execution.isOver) return;
    execution.run.record({ type, op: op.seq }, value);
    if (type === "input") then?.(value);
  };
  const recorded = input.then(
    (value) => settle("input", value),
    (error) => settle("failed", encodeThrown(error)),
  );
  // Only deliveries wait for it. Another step's input must not, since this one may be a stream that that step feeds.
  void execution.inTurn(recorded);
}

/** A refusal becomes the step's failure in the log, so that a replay need not encode the input to learn of it. */
function encodeInput(call: StepCall): Encoded | Promise<Encoded> | undefined {
  try {
    return call.encodeInput?.();
  } catch (error) {
    return Promise.reject(error);
  }
}

function submit({ run }: Execution, step: StepOp, call: StepCall, input: Encoded | undefined): void {
  call.inputBytes = input?.length;
  run.attempts.submit(step, call, false);
}

export function createStep(execution: Execution, call: StepCall): StepOp {
  const { attempts } = execution.run;
  const input = encodeInput(call);
  const isLate = input instanceof Promise;
  const { name, count, rollback, sensitive, signals, config } = call;
  call.inputBytes = isLate ? undefined : input?.length;
  const started = (!isLate && attempts.hasRoomFor(call)) || undefined;
  const command: Command = { type: "step", name, count, rollback, sensitive, signals, config, started };
  const step = record<StepOp>(execution, command, isLate ? undefined : input);
  if (isLate) supplyInput(execution, step, input, (value) => submit(execution, step, call, value));
  else attempts.submit(step, call, started === true);
  return step;
}

/** Takes up a step that the history has, at whatever point it had got to. */
export function resumeStep(execution: Execution, step: StepOp, call: StepCall): void {
  if (step.endSeq === undefined && step.inputSeq === undefined && call.encodeInput) {
    supplyInput(execution, step, Promise.resolve(encodeInput(call)), (value) => submit(execution, step, call, value));
    return;
  }
  if (step.signals) call.reconnectSignals?.();
  if (step.endSeq !== undefined) return;
  const input = execution.run.log.valueAt(step.inputSeq);
  call.checkInput?.(input);
  submit(execution, step, call, input);
}

export function createWait(execution: Execution, { name, count, event, until, from }: WaitCall): WaitOp {
  return record(execution, { type: "wait", name, count, event, until }, undefined, from);
}

export const createJoin = (execution: Execution, runId: string): JoinOp =>
  record(execution, { type: "join", name: runId });

export function createHook(execution: Execution, call: HookCall): HookOp {
  const { run } = execution;
  const { runId } = run.state.header;
  const { options, webhook, force, retainUntil, hasSchema } = call;
  const token = call.token ?? generatedToken(runId, run.host.randomBytes(TOKEN_SECRET_BYTES));
  const twin = run.state.mailboxes.get(token)?.hook;
  if (twin && force) {
    run.record({ type: "failed", op: twin.seq, takenBy: runId }, encodeThrown(new HookForceClaimedError(token, runId)));
  }
  // A generated token leads to the run that made it, so no other run can have it.
  const maker = runIdOfToken(token);
  const heldBy = twin && !force ? runId : maker === runId ? undefined : maker;
  const command: Command = {
    type: "hook",
    token,
    custom: maker === runId ? undefined : true,
    webhook,
    force,
    retainUntil,
    hasSchema,
  };
  const hook = record<HookOp>(execution, command, options instanceof Promise ? undefined : options);
  if (heldBy) run.record({ type: "failed", op: hook.seq, heldBy }, encodeThrown(new HookConflictError(token, heldBy)));
  return hook;
}

export function performEffect(execution: Execution, name: string, perform: () => void): EffectOp {
  let error: Encoded | undefined;
  try {
    perform();
  } catch (thrown) {
    error = encodeThrown(thrown);
  }
  return record(execution, { type: "effect", name }, error);
}
