import { StepInterruptedError, WorkflowTimeoutError } from "../../codec/errors.ts";
import { type Encoded, encodeThrown } from "../../codec/value.ts";
import type { Limit } from "../../journal/entries.ts";
import { dueAt, opAt, type StepOp } from "../../journal/state.ts";
import { awaitedBy, WHOLE_RUN } from "../../journal/tickets.ts";
import type { Budget } from "../budget.ts";
import { NEVER } from "../duties.ts";
import type { Places } from "../flow/places.ts";
import type { Loop } from "../loop.ts";
import type { StepCall } from "../program.ts";
import type { Tracer } from "../tracer.ts";
import { Admission } from "./admission.ts";
import { Failures } from "./failures.ts";
import { LiveAttempt } from "./live-attempt.ts";

export interface AttemptPorts {
  loop: Loop;
  budget: Budget;
  places: Pick<Places, "take" | "takeGranted">;
  maxLive: number;
  tracer?: Tracer;
  /** Resolves once all that has been committed is durable, and the clock has caught up. */
  sync(): Promise<void>;
  /** Makes what has been recorded durable before any more workflow code runs. */
  safeguard(): void;
}

/** Runs steps: `submit`, `admit`, `launch`, `#perform`. An attempt is durably counted before its body starts. */
export class Attempts {
  /** Retries that were due by this time have been queued. */
  queuedAt = 0;

  readonly #loop: Loop;
  readonly #ports: AttemptPorts;
  readonly #admission: Admission;
  readonly #failures: Failures;
  /** The open steps that the current execution has asked for. */
  readonly #calls = new Map<StepOp, StepCall>();
  /** Those of them that want an attempt, oldest first. */
  readonly #queue = new Map<StepOp, StepCall>();
  /** Those that wait for a place in a queue, by `seq`. They keep nothing awake. */
  readonly #parked = new Map<number, StepOp>();
  readonly #live = new Map<StepOp, LiveAttempt>();
  /** Live attempts whose bodies are yet to start. */
  #counted: LiveAttempt[] = [];
  #newest: LiveAttempt | undefined;
  /** Attempts that the log has as running, and that died with an earlier object. */
  readonly #lost = new Map<StepOp, LiveAttempt>();

  constructor(ports: AttemptPorts) {
    this.#loop = ports.loop;
    this.#ports = ports;
    this.#admission = new Admission(ports.loop, ports.budget, ports.maxLive);
    this.#failures = new Failures(ports.loop, ports.budget, ports.sync);
  }

  /** `isCounted` says that the entry which created the step also counted its first attempt. */
  submit(step: StepOp, call: StepCall, isCounted: boolean): void {
    this.#calls.set(step, call);
    if (step.excused > 0) this.#ports.budget.narrow(step.excused);
    if (isCounted) this.#enliven(step, call);
    else if (!this.#live.has(step) && !this.#lost.has(step)) this.#queue.set(step, call);
  }

  /** Counts an attempt for every step that may have one now. */
  admit(): void {
    for (const seq of this.#ports.places.takeGranted()) this.#unpark(seq);
    for (const [step, call] of this.#queue) {
      if (step.running && step.endSeq === undefined) this.#failLost();
      if (this.#lost.size > 0 || !this.#admission.allows(step.seq, call)) return;
      if (call.limitsFor && this.#loop.state.stalled) return;
      this.#queue.delete(step);
      if (step.endSeq !== undefined || dueAt(step) > this.#loop.clock.now() || !this.#takePlaces(step, call)) continue;
      this.#loop.record({ type: "attempt", op: step.seq, attempt: step.attempt + 1 });
      this.#enliven(step, call);
    }
  }

  /** Returns whether the step has all that it needs. */
  #takePlaces(step: StepOp, call: StepCall): boolean {
    let limits: Limit[];
    try {
      limits = call.limitsFor?.(this.#loop.log.valueAt(step.inputSeq)) ?? [];
    } catch (error) {
      this.#loop.record({ type: "failed", op: step.seq }, encodeThrown(error));
      this.#calls.delete(step);
      this.#loop.wake();
      return false;
    }
    if (this.#ports.places.take(step.seq, limits)) return true;
    this.#parked.set(step.seq, step);
    return false;
  }

  #unpark(seq: number): void {
    const step = this.#parked.get(seq);
    const call = step && this.#calls.get(step);
    this.#parked.delete(seq);
    if (step && call) this.#queue.set(step, call);
  }

  /** Gives back the places of steps that cannot use them: whose attempt has died, or that the code no longer asks for. */
  vacateIdle({ hasAskedAll }: { hasAskedAll: boolean }): void {
    const { state } = this.#loop;
    for (const seq of state.tickets.byOp.keys()) {
      const step = opAt(state, seq) as StepOp;
      if (seq === WHOLE_RUN || this.#live.has(step)) continue;
      if (state.paused || state.stalled || (hasAskedAll && !this.#calls.has(step))) this.#ports.places.take(seq, []);
    }
  }

  /** Starts the attempts that have been counted. The caller has just committed. */
  launch(): void {
    const batch = this.#counted;
    if (batch.length === 0) return;
    this.#counted = [];
    this.#loop.detach(async () => {
      // The output gate would hold back a step's I/O, but not a body that takes the isolate down with it.
      await this.#ports.sync();
      const now = this.#loop.clock.now();
      // A batch that was abandoned meanwhile takes no time, which says nothing of its steps.
      const isWhole = batch.every(({ fenced }) => !fenced);
      for (const attempt of batch) if (!attempt.fenced) this.#loop.detach(() => this.#perform(attempt));
      const isTimed = batch.length > 1 || this.#queue.size > 0;
      if (isTimed) await this.#ports.sync();
      this.#afterStart(batch, isTimed && isWhole ? now : undefined);
    });
  }

  async #perform(attempt: LiveAttempt): Promise<void> {
    const { step, call } = attempt;
    const input = this.#loop.log.valueAt(step.inputSeq);
    let result: Encoded;
    try {
      result = await (this.#ports.tracer?.attempt(attempt, call, input) ?? call.run(attempt, input));
    } catch (error) {
      return this.#fail(attempt, error);
    }
    if (attempt.fenced) return;
    this.#retire(attempt, false);
    this.#loop.record({ type: "done", op: step.seq }, result);
    if (call.isAtMostOnce) this.#ports.safeguard();
    this.#loop.wake();
  }

  async #fail(attempt: LiveAttempt, error: unknown): Promise<void> {
    const { step } = attempt;
    if (attempt.fenced) return;
    attempt.fenced = true;
    attempt.hasCompany ||= this.#live.has(step) && this.#newest !== attempt;
    const ruling = await this.#failures.judge(attempt, error);
    if ((this.#live.get(step) ?? this.#lost.get(step)) !== attempt) return;
    this.#retire(attempt, this.#failures.record(attempt, error, ruling));
    this.#loop.wake();
  }

  /** The bodies have had their first turn. In a fan-out the clock has caught up too, which tells what they cost. */
  #afterStart(batch: LiveAttempt[], beganAt: number | undefined): void {
    const now = this.#loop.clock.now();
    for (const attempt of batch) {
      attempt.isUnderWay = true;
      attempt.countFrom(now);
    }
    this.#admission.noteStarted(batch.length, beganAt === undefined ? undefined : now - beganAt);
    if (this.#queue.size > 0) this.#loop.wake();
  }

  /** They keep their places in the queue, and nothing else starts until all have been judged. */
  #failLost(): void {
    const { header, open, paused } = this.#loop.state;
    if (paused || this.#lost.size > 0) return;
    const lost = [...open].filter((op) => op.kind === "step" && op.running && !this.#live.has(op));
    for (const [step, call] of this.#queue) {
      if (!step.running || step.endSeq !== undefined) continue;
      const attempt = Object.assign(new LiveAttempt(header, step, call), { hasCompany: lost.length > 1 });
      this.#lost.set(step, attempt);
      this.#loop.detach(() => this.#fail(attempt, new StepInterruptedError(attempt.number)));
    }
  }

  #enliven(step: StepOp, call: StepCall): void {
    const attempt = new LiveAttempt(this.#loop.state.header, step, call);
    attempt.countFrom(this.#loop.clock.now());
    attempt.hasCompany = this.#live.size > 0 || !this.#ports.budget.isFresh;
    this.#live.set(step, attempt);
    this.#newest = attempt;
    this.#counted.push(attempt);
    this.#admission.enter(call);
  }

  #retire({ step, call }: LiveAttempt, isRetried: boolean): void {
    if (this.#live.delete(step)) this.#admission.leave(call);
    this.#lost.delete(step);
    const current = isRetried ? this.#calls.get(step) : undefined;
    if (current) this.#queue.set(step, current);
    else if (this.#calls.delete(step)) this.#queue.delete(step);
    if (!isRetried && this.#calls.size === 0) this.#admission.reset();
  }

  /** Times out the attempts that are overdue, and queues the steps whose retry is due. */
  attendTo(now: number): void {
    for (const attempt of this.#live.values()) if (!attempt.fenced) this.#supervise(attempt, now);
    for (const op of this.#loop.state.timed) {
      const call = op.kind === "step" && dueAt(op) <= now && this.#calls.get(op);
      if (call) this.#queue.set(op, call);
    }
    // A pause has taken them out of their lines.
    for (const seq of this.#parked.keys()) if (!awaitedBy(this.#loop.state, seq)) this.#unpark(seq);
    this.queuedAt = now;
  }

  #supervise(attempt: LiveAttempt, now: number): void {
    if (!attempt.isUnderWay) attempt.countFrom(now);
    if (attempt.timeoutAt <= now) {
      const error = new WorkflowTimeoutError(attempt.call.timeoutMs ?? 0);
      this.#loop.detach(() => this.#fail(attempt, error));
      attempt.abort(error);
      return;
    }
    const runningMs = attempt.slowFor(now);
    if (runningMs === undefined) return;
    const { stepId, step, number } = attempt;
    this.#loop.announce({ event: "attempt_slow", stepId, stepName: step.name, attempt: number, runningMs });
  }

  get liveCount(): number {
    return this.#live.size + this.#lost.size;
  }

  get hasQueued(): boolean {
    return this.#queue.size > 0;
  }

  get timeoutAt(): number {
    let next = NEVER;
    for (const { timeoutAt, fenced } of this.#live.values()) if (!fenced) next = Math.min(next, timeoutAt);
    return next;
  }

  get needsRefill(): boolean {
    const [first] = this.#queue;
    return first !== undefined && this.#admission.needsRefill(first[0].seq, first[1]);
  }

  /** Whether a new step may count its first attempt in the entry that creates it. */
  hasRoomFor(call: StepCall): boolean {
    return !call.limitsFor && this.#queue.size === 0 && this.#admission.allows(NEVER, call);
  }

  /** The names of the steps that have been asked for and have never run. */
  unstartedNames(): string[] {
    const steps = [...this.#counted.map(({ step }) => step), ...this.#queue.keys(), ...this.#parked.values()];
    return [...new Set(steps.filter(({ retry }) => !retry).map(({ name }) => name))];
  }

  /** Whether an attempt of a step from before this point in the log is running. */
  isRunningBefore(seq: number): boolean {
    return this.#live.keys().some((step) => step.seq < seq);
  }

  stopRetrying(error: unknown): void {
    for (const step of this.#calls.keys()) {
      const attempt = this.#live.get(step) ?? this.#lost.get(step);
      if (attempt) attempt.isLast = true;
      else if (step.endSeq === undefined) this.#loop.record({ type: "failed", op: step.seq }, encodeThrown(error));
    }
  }

  abortAll(reason: unknown): void {
    for (const attempt of [...this.#live.values()]) attempt.abort(reason);
  }

  /** The execution that made the calls is gone. Running attempts go on; the next execution asks for the rest. */
  forgetCalls(): void {
    this.#calls.clear();
    this.#queue.clear();
    this.#parked.clear();
  }

  /** Nothing that a running attempt does will be recorded. With a reason, its signal is aborted too. */
  abandonAll(reason?: unknown): void {
    const abandoned = [...this.#live.values(), ...this.#lost.values()];
    this.forgetCalls();
    this.#admission.noteStarted(this.#counted.length);
    this.#counted = [];
    for (const attempt of abandoned) {
      attempt.fenced = true;
      this.#retire(attempt, false);
    }
    if (reason !== undefined) for (const attempt of abandoned) attempt.abort(reason);
  }
}
