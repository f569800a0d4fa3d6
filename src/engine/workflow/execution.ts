import { WorkflowRuntimeError } from "../../codec/errors.ts";
import { LIMITS } from "../../codec/limits.ts";
import { type Encoded, encodeThrown } from "../../codec/value.ts";
import { RULES } from "../../journal/entries.ts";
import { runIdOfToken } from "../../journal/ids.ts";
import type { Delivery, EffectOp, HookOp, Op, RunState, StepOp, WaitOp } from "../../journal/state.ts";
import type { Attempts } from "../attempts/attempts.ts";
import type { Loop } from "../loop.ts";
import type {
  Coroutine,
  Execution,
  Handle,
  HookCall,
  HookHandle,
  Listener,
  Outcome,
  Program,
  RunContext,
  StepCall,
  WaitCall,
} from "../program.ts";
import type { RunStorage } from "../storage/run-storage.ts";
import type { Waiters } from "../waiters.ts";
import { type CommandPorts, Commands } from "./commands.ts";
import { offerEvent } from "./inbox.ts";
import type { Pinning } from "./pinning.ts";
import { type Identity, LabelledReplay, Mismatch, PositionalReplay, type Replay } from "./replay.ts";

export interface ExecutionPorts extends CommandPorts {
  loop: Loop & { readonly isTurning: boolean };
  run: RunContext;
  attempts: Pick<Attempts, "submit" | "hasRoomFor" | "stopRetrying" | "abortAll">;
  storage: Pick<RunStorage, "commitThrough" | "commitThroughShortly" | "commitSoon" | "sync">;
  waiters: Pick<Waiters, "until">;
  /** The schemas of live hooks, by token. */
  validators: Map<string, HookCall["validate"]>;
  pinning: Pick<Pinning, "noteMatch">;
}

const INERT: Handle = { dispose() {} };

/** A generated token differs from run to run, so it says nothing about whether code and history agree. */
const identifyHook = (token: string | undefined): Identity => ({
  kind: "hook",
  name: token === undefined || runIdOfToken(token) ? "" : token,
});

/**
 * The code runs in slices: the first, then one for each delivery, with a turn of the event loop between them so that each
 * settles before the next. Replay and live are the same loop.
 */
export class LiveExecution implements Execution {
  readonly run: RunContext;
  readonly pure: boolean;
  /** How many slices had run before this execution began. */
  readonly seenBefore: number;
  now: number;
  outcome: Outcome | undefined;
  /** Why this code cannot go on with this history. */
  mismatch: string | undefined;
  /** The code has asked to be run again from the start. */
  wantsReplay = false;
  readonly hooks = new Map<HookOp, HookHandle>();

  readonly #ports: ExecutionPorts;
  readonly #loop: ExecutionPorts["loop"];
  readonly #state: RunState;
  readonly #replay: Replay;
  readonly #commands: Commands;
  readonly #listeners = new Map<Op, Listener>();
  /** Work of the code's own, such as reading a body, that must finish before anything else is delivered. */
  readonly #localTasks: { finish?: () => void }[] = [];
  #coroutine: Coroutine | undefined;
  #isClosed = false;
  /** The code has acted outside a slice, so it has not had its turn to settle. */
  #needsTurn = false;
  #outsideWork = 0;
  #deliveredSeq = 0;

  constructor(ports: ExecutionPorts, pure: boolean, seenSlices: number) {
    const { loop } = ports;
    this.run = ports.run;
    this.pure = pure;
    this.now = loop.state.started?.at ?? loop.state.lastAt;
    this.#ports = ports;
    this.#loop = loop;
    this.#state = loop.state;
    this.#commands = new Commands(ports, this);
    this.seenBefore = seenSlices;
    this.#replay = pure
      ? new PositionalReplay(loop.state, (op) => (op.kind === "hook" ? identifyHook(op.name) : op))
      : new LabelledReplay(
          loop.state,
          loop.clock,
          () => loop.wake(),
          () => ports.storage.sync(),
        );
  }

  get input(): Encoded | undefined {
    return this.#loop.log.load(this.#state.input);
  }

  get isReplaying(): boolean {
    return this.#replay.cursor < this.seenBefore;
  }

  get isOver(): boolean {
    return this.#isClosed || this.wantsReplay || this.outcome !== undefined || this.mismatch !== undefined;
  }

  get isCaughtUp(): boolean {
    return this.#localTasks.length === 0 && this.#replay.cursor >= this.#deliverable;
  }

  /** The code is certainly in the middle of something that the engine will not be the one to finish. */
  get isBusyOutside(): boolean {
    return this.#localTasks.length > 0 || (!this.pure && (this.#outsideWork > 0 || this.#listeners.size === 0));
  }

  get holdsCallOpen(): boolean {
    return this.#coroutine?.close !== undefined;
  }

  get hasHooks(): boolean {
    return this.hooks.size > 0;
  }

  get slices(): number {
    return this.#replay.cursor + 1;
  }

  get #deliverable(): number {
    return this.#state.paused?.delivered ?? this.#state.deliveries.length;
  }

  // What the runner calls.

  isListeningTo(op: Op): boolean {
    return this.#listeners.has(op);
  }

  begin(program: Program): void {
    this.#coroutine = program.start(this);
  }

  /** Runs the next slice. After "ran", the code needs a turn; "blocked" means that a local task will wake the loop. */
  advance(): "ran" | "blocked" | "idle" {
    if (this.#needsTurn) {
      this.#needsTurn = false;
      return "ran";
    }
    if (this.#state.size > LIMITS.logOperations) this.#overflow();
    if (this.isOver) return "idle";
    const [task] = this.#localTasks;
    if (task && !task.finish) return "blocked";
    if (task) {
      this.#localTasks.shift()?.finish?.();
      return "ran";
    }
    const delivery = this.#guard(() => this.#replay.next(this.#deliverable));
    if (delivery) this.#deliver(delivery);
    else if (!this.#state.paused) this.checkExhausted();
    return delivery ? "ran" : "idle";
  }

  /** The code is waiting, so it must have asked for all that the history has. */
  checkExhausted(): void {
    this.#guard(() => this.#replay.checkExhausted("waited for something else"));
  }

  close(): void {
    this.#isClosed = true;
    this.#replay.close();
    this.#coroutine?.close?.();
  }

  #deliver({ seq, op }: Delivery): void {
    const { log } = this.#loop;
    const entry = log.read(seq);
    const listener = op ? this.#listeners.get(op) : this.#coroutine?.receive;
    if (op?.endSeq === seq) this.#listeners.delete(op);
    if (!this.pure) this.#ports.storage.commitThroughShortly(seq);
    this.#deliveredSeq = seq;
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
    if (recorded) this.#commands.resumeStep(recorded, call);
    this.#listeners.set(recorded ?? this.#commands.step(call), listener);
  }

  wait(call: WaitCall, listener: Listener): Handle {
    // A wait is written only after real I/O, and the result before it cannot be left until then.
    if (!this.pure) this.#ports.storage.commitThrough(this.#deliveredSeq);
    const recorded = this.#ask<WaitOp>({ kind: "wait", name: call.name, count: call.count, event: call.event });
    if (recorded === null) return INERT;
    const wait = recorded ?? this.#commands.wait(call);
    if (wait.endSeq === undefined) offerEvent(this.#loop, wait);
    return this.#listen(wait, listener);
  }

  join(runId: string, listener: Listener): Handle {
    const recorded = this.#ask({ kind: "join", name: runId });
    return recorded === null ? INERT : this.#listen(recorded ?? this.#commands.join(runId), listener);
  }

  hook(call: HookCall, listener: Listener): HookHandle {
    const recorded = this.#ask<HookOp>(identifyHook(call.token));
    if (recorded === null) return { ...INERT, token: call.token ?? "", taken: 0 };
    const op = recorded ?? this.#commands.hook(call);
    if (op.inputSeq === undefined) this.#commands.supplyInput(op, Promise.resolve(call.options));
    // A deploy may have taken the schema away, and then every payload will do.
    if (op.endSeq === undefined) this.#ports.validators.set(op.name, call.validate);
    const handle = { ...this.#listen(op, listener), token: op.name, taken: 0 };
    this.hooks.set(op, handle);
    return handle;
  }

  effect(name: string, perform: () => void): Encoded | undefined {
    const recorded = this.#ask<EffectOp>({ kind: "effect", name });
    return recorded === null
      ? undefined
      : this.#loop.log.load((recorded ?? this.#commands.effect(name, perform)).error);
  }

  patched(name: string): boolean {
    const { cursor: delivered, issued } = this.#replay;
    const since = this.#state.patches.get(name);
    if (since) return delivered > since.delivered || (delivered === since.delivered && issued >= since.issued);
    if (this.isOver || this.isReplaying || issued < this.#state.ops.length) return false;
    this.#ports.pinning.noteMatch();
    this.#loop.record({ type: "patch", name, delivered, issued });
    return true;
  }

  follows(rule: (typeof RULES)[number]): boolean {
    return RULES.indexOf(rule) < (this.#state.started?.rules ?? 0) || this.patched(`perdure:${rule}`);
  }

  inTurn<Result>(work: Promise<Result>): Promise<Result> {
    const { promise, resolve } = Promise.withResolvers<Result>();
    const task: { finish?: () => void } = {};
    this.#localTasks.push(task);
    const onSettled = (): void => {
      task.finish = () => resolve(work);
      if (!this.#isClosed) this.#loop.wake();
    };
    work.then(onSettled, onSettled);
    return promise;
  }

  watch(work: Promise<unknown>): void {
    this.#outsideWork++;
    const onSettled = (): void => {
      this.#outsideWork--;
      if (!this.isOver) this.#requestTurn();
    };
    work.then(onSettled, onSettled);
  }

  valueAt(seq: number | undefined): Encoded | undefined {
    return this.#loop.log.valueAt(seq);
  }

  until(isReady: () => boolean, waitMs: number): Promise<void> {
    return this.#ports.waiters.until(isReady, waitMs);
  }

  stopRetrying(error: unknown): void {
    this.#ports.attempts.stopRetrying(error);
    this.#requestTurn();
  }

  abortAttempts(reason: unknown): void {
    this.#ports.attempts.abortAll(reason);
  }

  replay(): void {
    if (this.isOver) return;
    this.wantsReplay = true;
    this.#loop.wake();
  }

  reject(reason: string): void {
    this.mismatch ??= reason;
    if (!this.#isClosed) this.#requestTurn();
  }

  finish(outcome: Outcome): void {
    if (this.isOver) return;
    this.#guard(() => this.#replay.checkExhausted(outcome.status === "failed" ? "threw" : "returned"));
    if (this.mismatch === undefined) this.outcome = outcome;
    this.#requestTurn();
  }

  /** The recorded operation, `undefined` if it is a new one, or `null` if nothing may be done. */
  #ask<Recorded extends Op>(asked: Identity): Recorded | undefined | null {
    if (this.isOver) return null;
    const op = this.#guard(() => this.#replay.match(asked));
    if (!op && !this.isOver) this.#ports.pinning.noteMatch();
    if (!op && !this.isOver && this.#state.size >= LIMITS.logOperations) this.#overflow();
    // The delivery before this is written in this turn, so writing now shares its row.
    if (!op && !this.pure && this.isCaughtUp) this.#ports.storage.commitSoon();
    this.#requestTurn();
    return this.isOver ? null : (op as Recorded | undefined);
  }

  /** The code has done something, so make sure that it gets its turn and that the engine then acts. */
  #requestTurn(): void {
    if (this.#loop.isTurning) return;
    this.#needsTurn = true;
    this.#loop.wake();
  }

  #listen(op: Op, listener: Listener): Handle {
    this.#listeners.set(op, listener);
    return {
      dispose: () => {
        if (this.isOver || !this.#listeners.delete(op) || op.endSeq !== undefined) return;
        // Code that no longer matches may be unwinding through `using`, and must not cost the run its hook.
        this.#guard(() => this.#replay.checkExhausted("disposed of a hook, perhaps as it threw or returned"));
        if (!this.isOver) this.#loop.record({ type: "disposed", op: op.seq });
        this.#requestTurn();
      },
    };
  }
}
