import { WorkflowRuntimeError } from "../codec/errors.ts";
import { LIMITS } from "../codec/limits.ts";
import { type Encoded, encodeThrown } from "../codec/value.ts";
import { RULES } from "../journal/entries.ts";
import { runIdOfToken } from "../journal/ids.ts";
import type { Delivery, EffectOp, HookOp, Op, RunState, StepOp, WaitOp } from "../journal/state.ts";
import { createHook, createJoin, createStep, createWait, performEffect, resumeStep, supplyInput } from "./commands.ts";
import { offerEvent } from "./inbox.ts";
import type {
  Handle,
  HookCall,
  HookHandle,
  Listener,
  Outcome,
  Program,
  Session,
  StepCall,
  WaitCall,
} from "./program.ts";
import { type Identity, LabelledReplay, Mismatch, PositionalReplay, type Replay } from "./replay.ts";
import type { Run } from "./run.ts";

const INERT: Handle = { dispose() {} };

/** A generated token differs from run to run, so it says nothing about whether code and history agree. */
const identifyHook = (token: string | undefined): Identity => ({
  kind: "hook",
  name: token === undefined || runIdOfToken(token) ? "" : token,
});

/**
 * One pass of the workflow function over the log. The code runs in slices: the first, then one for each delivery,
 * with a turn of the event loop between them so that each settles before the next. Replay and live are the same loop.
 */
export class Execution {
  readonly run: Run;
  readonly pure: boolean;
  /** The workflow's clock: the time of the last entry delivered. */
  now: number;
  outcome: Outcome | undefined;
  /** Why this code cannot go on with this history. */
  mismatch: string | undefined;
  readonly hooks = new Map<HookOp, HookHandle>();

  readonly #state: RunState;
  readonly #replay: Replay;
  readonly #seenBefore: number;
  readonly #listeners = new Map<Op, Listener>();
  /** Work of the code's own, such as reading a body, that must finish before anything else is delivered. */
  readonly #chores: { finish?: () => void }[] = [];
  #session: Session | undefined;
  #isClosed = false;
  /** The code has acted outside a slice, so it has not had its turn to settle. */
  #isStirred = false;
  #outsideWork = 0;

  constructor(run: Run, program: Program) {
    this.run = run;
    this.pure = program.pure;
    this.#state = run.state;
    this.#seenBefore = run.seenSlices;
    this.now = run.state.started?.at ?? run.state.lastAt;
    this.#replay = program.pure
      ? new PositionalReplay(run.state, (op) => (op.kind === "hook" ? identifyHook(op.name) : op))
      : new LabelledReplay(run.state, run.host.clock, () => run.drive());
  }

  get input(): Encoded | undefined {
    return this.run.log.load(this.#state.input);
  }

  /** The slice that is running has run before. */
  get isReplaying(): boolean {
    return this.#replay.cursor < this.#seenBefore;
  }

  /** Nothing that the code does counts any more. */
  get isOver(): boolean {
    return this.#isClosed || this.outcome !== undefined || this.mismatch !== undefined;
  }

  get isCaughtUp(): boolean {
    return this.#chores.length === 0 && this.#replay.cursor >= this.#deliverable;
  }

  /** The code is certainly in the middle of something that the engine will not be the one to finish. */
  get isBusyOutside(): boolean {
    return this.#chores.length > 0 || (!this.pure && (this.#outsideWork > 0 || this.#listeners.size === 0));
  }

  get holdsCallOpen(): boolean {
    return this.#session?.close !== undefined;
  }

  get slices(): number {
    return this.#replay.cursor + 1;
  }

  get #deliverable(): number {
    return this.#state.paused?.delivered ?? this.#state.deliveries.length;
  }

  // What the driver calls.

  isListeningTo(op: Op): boolean {
    return this.#listeners.has(op);
  }

  begin(program: Program): void {
    this.#session = program.start(this);
  }

  /** Runs the next slice. After "ran", the code needs a turn; "blocked" means that a chore will call `drive`. */
  advance(): "ran" | "blocked" | "idle" {
    if (this.#isStirred) {
      this.#isStirred = false;
      return "ran";
    }
    if (this.#state.size > LIMITS.logOperations) this.#overflow();
    if (this.isOver) return "idle";
    const [chore] = this.#chores;
    if (chore && !chore.finish) return "blocked";
    if (chore) {
      this.#chores.shift()?.finish?.();
      return "ran";
    }
    const delivery = this.#guard(() => this.#replay.next(this.#deliverable));
    if (delivery) this.#deliver(delivery);
    else if (!this.#state.paused) this.#guard(() => this.#replay.checkExhausted("waited for something else"));
    return delivery ? "ran" : "idle";
  }

  close(): void {
    this.#isClosed = true;
    this.#replay.close();
    this.#session?.close?.();
  }

  #deliver({ seq, op }: Delivery): void {
    const { log } = this.run;
    const entry = log.read(seq);
    const listener = op ? this.#listeners.get(op) : this.#session?.receive;
    if (op?.endSeq === seq) this.#listeners.delete(op);
    if (!this.pure) this.run.commitThrough(seq);
    this.now = Math.max(this.now, entry.at);
    // A payload may wait long for its reader, and all that are waiting may not fit in memory.
    listener?.(entry, entry.type === "payload" ? undefined : log.load(entry.value));
  }

  #guard<Result>(action: () => Result): Result | undefined {
    try {
      return action();
    } catch (error) {
      if (!(error instanceof Mismatch)) throw error;
      this.reject(error.message);
      return undefined;
    }
  }

  #overflow(): void {
    const error = new WorkflowRuntimeError(
      `The run has passed ${LIMITS.logOperations.toLocaleString("en-US")} steps, sleeps and payloads. ` +
        "Return continueAsNew(...) now and then to start on an empty log, or move work to child runs.",
    );
    this.outcome ??= { status: "failed", errorCode: "MAX_EVENTS_EXCEEDED", value: encodeThrown(error) };
  }

  // What the workflow's code calls.

  step(call: StepCall, listener: Listener): void {
    const recorded = this.#ask<StepOp>({ kind: "step", name: call.name, count: call.count, rollback: call.rollback });
    if (recorded === null) return;
    if (recorded) resumeStep(this, recorded, call);
    this.#listeners.set(recorded ?? createStep(this, call), listener);
  }

  wait(call: WaitCall, listener: Listener): Handle {
    const recorded = this.#ask<WaitOp>({ kind: "wait", name: call.name, count: call.count, event: call.event });
    if (recorded === null) return INERT;
    const wait = recorded ?? createWait(this, call);
    if (wait.endSeq === undefined) offerEvent(this.run, wait);
    return this.#listen(wait, listener);
  }

  /** Waits for another run to end. */
  join(runId: string, listener: Listener): Handle {
    const recorded = this.#ask({ kind: "join", name: runId });
    return recorded === null ? INERT : this.#listen(recorded ?? createJoin(this, runId), listener);
  }

  hook(call: HookCall, listener: Listener): HookHandle {
    const recorded = this.#ask<HookOp>(identifyHook(call.token));
    if (recorded === null) return { ...INERT, token: call.token ?? "", taken: 0 };
    const op = recorded ?? createHook(this, call);
    if (op.inputSeq === undefined) supplyInput(this, op, Promise.resolve(call.options));
    // A deploy may have taken the schema away, and then every payload will do.
    if (op.endSeq === undefined) this.run.validators.set(op.name, call.validate);
    const handle = { ...this.#listen(op, listener), token: op.name, taken: 0 };
    this.hooks.set(op, handle);
    return handle;
  }

  /** Does something once, in the commit that records it. Returns the error that it met, now or back then. */
  effect(name: string, perform: () => void): Encoded | undefined {
    const recorded = this.#ask<EffectOp>({ kind: "effect", name });
    return recorded === null ? undefined : this.run.log.load((recorded ?? performEffect(this, name, perform)).error);
  }

  patched(name: string): boolean {
    const { cursor: delivered, issued } = this.#replay;
    const since = this.#state.patches.get(name);
    if (since) return delivered > since.delivered || (delivered === since.delivered && issued >= since.issued);
    if (this.isOver || this.isReplaying || issued < this.#state.ops.length) return false;
    this.run.record({ type: "patch", name, delivered, issued });
    return true;
  }

  /** Whether a correction applies at this point of the history. */
  follows(rule: (typeof RULES)[number]): boolean {
    return RULES.indexOf(rule) < (this.#state.started?.rules ?? 0) || this.patched(`perdure:${rule}`);
  }

  /** Gives the code a promise's outcome in a slice of its own, in the order asked for and before any delivery. */
  inTurn<Result>(work: Promise<Result>): Promise<Result> {
    const { promise, resolve } = Promise.withResolvers<Result>();
    const chore: { finish?: () => void } = {};
    this.#chores.push(chore);
    const onSettled = (): void => {
      chore.finish = () => resolve(work);
      if (!this.#isClosed) this.run.drive();
    };
    work.then(onSettled, onSettled);
    return promise;
  }

  /** Keeps the watchdog armed while code that may do I/O is doing some. */
  watch(work: Promise<unknown>): void {
    this.#outsideWork++;
    const onSettled = (): void => {
      this.#outsideWork--;
      if (!this.isOver) this.stir();
    };
    work.then(onSettled, onSettled);
  }

  /** Stalls the run. */
  reject(reason: string): void {
    this.mismatch ??= reason;
  }

  finish(outcome: Outcome): void {
    if (this.isOver) return;
    this.#guard(() => this.#replay.checkExhausted(outcome.status === "failed" ? "threw" : "returned"));
    if (this.mismatch === undefined) this.outcome = outcome;
    this.stir();
  }

  /** The recorded operation, `undefined` if it is a new one, or `null` if nothing may be done. */
  #ask<Recorded extends Op>(asked: Identity): Recorded | undefined | null {
    if (this.isOver) return null;
    const op = this.#guard(() => this.#replay.match(asked));
    if (!op && !this.isOver && this.#state.size >= LIMITS.logOperations) this.#overflow();
    this.stir();
    return this.isOver ? null : (op as Recorded | undefined);
  }

  /** The code has done something, so make sure that it gets its turn and that the engine then acts. */
  stir(): void {
    if (this.run.isDriving) return;
    this.#isStirred = true;
    this.run.drive();
  }

  #listen(op: Op, listener: Listener): Handle {
    this.#listeners.set(op, listener);
    return {
      dispose: () => {
        if (this.isOver || !this.#listeners.delete(op) || op.endSeq !== undefined) return;
        // Code that no longer matches may be unwinding through `using`, and must not cost the run its hook.
        this.#guard(() => this.#replay.checkExhausted("disposed of a hook, perhaps as it threw or returned"));
        if (!this.isOver) this.run.record({ type: "disposed", op: op.seq });
        this.stir();
      },
    };
  }
}
