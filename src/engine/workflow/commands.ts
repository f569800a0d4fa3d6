import { HookConflictError, HookForceClaimedError } from "../../codec/errors.ts";
import { type Encoded, encodeThrown } from "../../codec/value.ts";
import type { Command } from "../../journal/entries.ts";
import { generatedToken, runIdOfToken } from "../../journal/ids.ts";
import type { EffectOp, HookOp, JoinOp, Op, StepOp, WaitOp } from "../../journal/state.ts";
import type { Attempts } from "../attempts/attempts.ts";
import type { Loop } from "../loop.ts";
import type { Execution, HookCall, StepCall, WaitCall } from "../program.ts";
import type { Timers } from "./timers.ts";

const TOKEN_SECRET_BYTES = 16;

export interface CommandPorts {
  loop: Loop;
  attempts: Pick<Attempts, "submit" | "hasRoomFor">;
  timers: Pick<Timers, "addRelative">;
  randomBytes(count: number): Uint8Array;
}

type Issuer = Pick<Execution, "isOver" | "inTurn">;

/** A refusal becomes the step's failure in the log, so that a replay need not encode the input to learn of it. */
function encodeInput(call: StepCall): Encoded | Promise<Encoded> | undefined {
  try {
    return call.encodeInput?.();
  } catch (error) {
    return Promise.reject(error);
  }
}

/** Records the operations that an execution asks for and the history does not have yet. */
export class Commands {
  readonly #ports: CommandPorts;
  readonly #loop: Loop;
  readonly #issuer: Issuer;

  constructor(ports: CommandPorts, issuer: Issuer) {
    this.#ports = ports;
    this.#loop = ports.loop;
    this.#issuer = issuer;
  }

  step(call: StepCall): StepOp {
    const { attempts } = this.#ports;
    const input = encodeInput(call);
    const isLate = input instanceof Promise;
    const { name, count, rollback, sensitive, signals, config } = call;
    call.inputBytes = isLate ? undefined : input?.length;
    const started = (!isLate && attempts.hasRoomFor(call)) || undefined;
    const command: Command = { type: "step", name, count, rollback, sensitive, signals, config, started };
    const step = this.#record<StepOp>(command, isLate ? undefined : input);
    if (isLate) this.supplyInput(step, input, (value) => this.#submit(step, call, value));
    else attempts.submit(step, call, started === true);
    return step;
  }

  /** Takes up a step that the history has, at whatever point it had got to. */
  resumeStep(step: StepOp, call: StepCall): void {
    if (step.endSeq === undefined && step.inputSeq === undefined && call.encodeInput) {
      this.supplyInput(step, Promise.resolve(encodeInput(call)), (value) => this.#submit(step, call, value));
      return;
    }
    if (step.signals) call.reconnectSignals?.();
    if (step.endSeq !== undefined) return;
    const input = this.#loop.log.valueAt(step.inputSeq);
    call.checkInput?.(input);
    this.#submit(step, call, input);
  }

  wait({ name, count, event, until, from, isRelative }: WaitCall): WaitOp {
    const wait = this.#record<WaitOp>({ type: "wait", name, count, event, until }, undefined, from);
    if (isRelative) this.#ports.timers.addRelative(wait);
    return wait;
  }

  join(runId: string): JoinOp {
    return this.#record({ type: "join", name: runId });
  }

  hook(call: HookCall): HookOp {
    const { header, mailboxes } = this.#loop.state;
    const { runId } = header;
    const { options, webhook, force, retainUntil, hasSchema } = call;
    const token = call.token ?? generatedToken(runId, this.#ports.randomBytes(TOKEN_SECRET_BYTES));
    const twin = mailboxes.get(token)?.hook;
    if (twin && force) {
      const error = encodeThrown(new HookForceClaimedError(token, runId));
      this.#loop.record({ type: "failed", op: twin.seq, takenBy: runId }, error);
    }
    // A generated token leads to the run that made it, so no other run can have it.
    const maker = runIdOfToken(token);
    const custom = maker === runId ? undefined : true;
    const heldBy = twin && !force ? runId : custom && maker;
    const command: Command = { type: "hook", token, custom, webhook, force, retainUntil, hasSchema };
    const hook = this.#record<HookOp>(command, options instanceof Promise ? undefined : options);
    if (heldBy) {
      this.#loop.record({ type: "failed", op: hook.seq, heldBy }, encodeThrown(new HookConflictError(token, heldBy)));
    }
    return hook;
  }

  effect(name: string, perform: () => void): EffectOp {
    let error: Encoded | undefined;
    try {
      perform();
    } catch (thrown) {
      error = encodeThrown(thrown);
    }
    return this.#record({ type: "effect", name }, error);
  }

  /** Records an input that takes time to encode, or fails its operation. */
  supplyInput(op: Op, input: Promise<Encoded | undefined>, then?: (input: Encoded | undefined) => void): void {
    const settle = (type: "input" | "failed", value: Encoded | undefined): void => {
      if (op.endSeq !== undefined || this.#issuer.isOver) return;
      this.#loop.record({ type, op: op.seq }, value);
      if (type === "input") then?.(value);
    };
    const recorded = input.then(
      (value) => settle("input", value),
      (error) => settle("failed", encodeThrown(error)),
    );
    // Only deliveries wait for it. Another step's input must not, since this one may be a stream that that step feeds.
    void this.#issuer.inTurn(recorded);
  }

  #submit(step: StepOp, call: StepCall, input: Encoded | undefined): void {
    call.inputBytes = input?.length;
    this.#ports.attempts.submit(step, call, false);
  }

  #record<Created extends Op>(command: Command, value?: Encoded, now?: number): Created {
    this.#loop.record(command, value, now);
    return this.#loop.state.ops.at(-1) as Created;
  }
}
