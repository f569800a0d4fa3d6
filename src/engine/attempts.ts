import { StepInterruptedError, WorkflowTimeoutError } from "../codec/errors.ts";
import { type Encoded, encodeThrown } from "../codec/value.ts";
import { partId } from "../journal/ids.ts";
import type { StepOp } from "../journal/state.ts";
import { NEVER } from "./alarm.ts";
import type { Attempt, StepCall, Verdict } from "./program.ts";
import type { Run } from "./run.ts";

/** The isolate has 128 MB for all of its runs, and a running step holds its input decoded. */
const LIVE_INPUT_BYTES = 16 * 1024 * 1024;

class LiveAttempt implements Attempt {
  readonly step: StepOp;
  readonly call: StepCall;
  readonly number: number;
  readonly #run: Run;
  #controller: AbortController | undefined;
  fenced = false;
  /** Whatever its failure, there is to be no retry. */
  isLast = false;
  deadline = NEVER;

  constructor(run: Run, step: StepOp, call: StepCall) {
    this.#run = run;
    this.step = step;
    this.call = call;
    this.number = step.attempt;
  }

  get stepId(): string {
    return partId("step", this.#run.state.header, this.step.seq);
  }

  get op(): number {
    return this.step.seq;
  }

  get startedAt(): number {
    return this.step.at;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  abort(reason: unknown): void {
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }
}

/** Runs steps. An attempt is counted in the log, and that is durable, before its body starts. */
export class Attempts {
  readonly #run: Run;
  /** The open steps that the current execution has asked for. */
  readonly #calls = new Map<StepOp, StepCall>();
  /** Those of them that want an attempt, oldest first. */
  readonly #queue = new Set<StepOp>();
  readonly #live = new Map<StepOp, LiveAttempt>();
  /** Live attempts whose bodies are yet to start. */
  #counted: LiveAttempt[] = [];
  #liveInputBytes = 0;

  constructor(run: Run) {
    this.#run = run;
  }

  get liveCount(): number {
    return this.#live.size;
  }

  get hasQueued(): boolean {
    return this.#queue.size > 0;
  }

  /** The names of the steps that have been asked for and have never run. */
  unstartedNames(): string[] {
    const steps = [...this.#counted.map(({ step }) => step), ...this.#queue];
    return [...new Set(steps.filter(({ retry }) => !retry).map(({ name }) => name))];
  }

  /** Whether an attempt of a step from before this point in the log is running. */
  isRunningBefore(seq: number): boolean {
    return this.#live.keys().some((step) => step.seq < seq);
  }

  /** Whether a new step may count its first attempt in the entry that creates it. */
  hasRoomFor(call: StepCall): boolean {
    return this.#queue.size === 0 && this.#mayStart(NEVER, call);
  }

  #mayStart(seq: number, call: StepCall | undefined): boolean {
    const { state, host } = this.#run;
    if (state.paused || this.#live.size >= host.settings.maxConcurrentSteps) return false;
    if (this.#liveInputBytes > 0 && this.#liveInputBytes + (call?.inputBytes ?? 0) > LIVE_INPUT_BYTES) return false;
    // A step must not act on the strength of a token that may turn out to be another run's.
    const [firstClaim] = state.claiming;
    return firstClaim === undefined || seq < firstClaim.seq;
  }

  submit(step: StepOp, call: StepCall, isCounted: boolean): void {
    this.#calls.set(step, call);
    if (isCounted) this.#counted.push(this.#enliven(step, call));
    else if (!this.#live.has(step)) this.#queue.add(step);
  }

  /** Counts an attempt for every step that may have one now. `launch` starts them once that is written. */
  admit(): void {
    const now = this.#run.host.clock.now();
    for (const step of this.#queue) {
      const call = this.#calls.get(step);
      if (!this.#mayStart(step.seq, call)) break;
      this.#queue.delete(step);
      if (!call || step.endSeq !== undefined) continue;
      if (step.running) {
        // The log has an attempt that this object knows nothing of.
        const lost = this.#enliven(step, call);
        this.#run.host.detach(() => this.#fail(lost, new StepInterruptedError(lost.number)));
      } else if (step.retry && step.retry.until > now) {
        this.#run.alarm.needBy(step.retry.until);
      } else {
        this.#run.record({ type: "attempt", op: step.seq, attempt: step.attempt + 1 });
        this.#counted.push(this.#enliven(step, call));
      }
    }
  }

  launch(): void {
    if (this.#counted.length === 0) return;
    const batch = this.#counted;
    this.#counted = [];
    this.#run.host.detach(async () => {
      // The output gate would hold back a step's I/O, but not a body that takes the isolate down with it.
      await this.#run.host.store.sync();
      for (const attempt of batch) if (!attempt.fenced) this.#run.host.detach(() => this.#perform(attempt));
    });
  }

  #enliven(step: StepOp, call: StepCall): LiveAttempt {
    const attempt = new LiveAttempt(this.#run, step, call);
    this.#live.set(step, attempt);
    this.#liveInputBytes += call.inputBytes ?? 0;
    if (call.timeoutMs !== undefined) {
      attempt.deadline = this.#run.host.clock.now() + call.timeoutMs;
      this.#run.alarm.needBy(attempt.deadline);
    }
    return attempt;
  }

  #retire({ step, call }: LiveAttempt): void {
    this.#live.delete(step);
    this.#liveInputBytes -= call.inputBytes ?? 0;
  }

  async #perform(attempt: LiveAttempt): Promise<void> {
    const { step, call } = attempt;
    const input = this.#run.log.valueAt(step.inputSeq);
    let result: Encoded;
    try {
      result = await call.run(attempt, input);
    } catch (error) {
      return this.#fail(attempt, error);
    }
    if (attempt.fenced || this.#live.get(step) !== attempt) return;
    this.#retire(attempt);
    this.#calls.delete(step);
    this.#run.record({ type: "done", op: step.seq }, result);
    this.#run.drive();
  }

  async #fail(attempt: LiveAttempt, error: unknown): Promise<void> {
    const { step } = attempt;
    if (attempt.fenced || this.#live.get(step) !== attempt) return;
    attempt.fenced = true;
    const verdict = await attempt.call.judge(error, attempt);
    if (this.#live.get(step) !== attempt) return;
    this.#retire(attempt);
    const retryAt = this.#recordVerdict(attempt, verdict);
    const { stepId, number } = attempt;
    this.#run.announce({ event: "attempt_failed", stepId, stepName: step.name, attempt: number, error, retryAt });
    this.#run.drive();
  }

  #recordVerdict({ step, number, isLast }: LiveAttempt, { error, retryInMs }: Verdict): number | undefined {
    if (retryInMs === undefined || isLast) {
      this.#calls.delete(step);
      this.#run.record({ type: "failed", op: step.seq }, encodeThrown(error));
      return undefined;
    }
    const now = this.#run.host.clock.now();
    const until = now + Math.ceil(retryInMs);
    this.#run.record({ type: "retry", op: step.seq, attempt: number, until }, encodeThrown(error), now);
    if (this.#calls.has(step)) this.#queue.add(step);
    return until;
  }

  /** Times out the attempts that are overdue, and queues the steps whose retry is due. */
  attendTo(now: number): void {
    for (const attempt of this.#live.values()) {
      if (attempt.deadline > now || attempt.fenced) continue;
      const error = new WorkflowTimeoutError(attempt.call.timeoutMs ?? 0);
      this.#run.host.detach(() => this.#fail(attempt, error));
      attempt.abort(error);
    }
    for (const step of this.#calls.keys()) {
      if (step.retry && step.retry.until <= now && !this.#live.has(step)) this.#queue.add(step);
    }
  }

  nextDeadline(): number {
    let next = NEVER;
    for (const { deadline, fenced } of this.#live.values()) if (!fenced) next = Math.min(next, deadline);
    return next;
  }

  /** Lets running attempts finish, and gives no step that has been asked for so far another one. */
  stopRetrying(error: unknown): void {
    for (const step of this.#calls.keys()) {
      const attempt = this.#live.get(step);
      if (attempt) attempt.isLast = true;
      else if (step.endSeq === undefined) this.#run.record({ type: "failed", op: step.seq }, encodeThrown(error));
    }
  }

  signalAll(reason: unknown): void {
    for (const attempt of [...this.#live.values()]) attempt.abort(reason);
  }

  /** The execution that made the calls is gone. Running attempts go on; the next execution asks for the rest. */
  forgetCalls(): void {
    this.#calls.clear();
    this.#queue.clear();
  }

  /** Nothing that a running attempt does will be recorded. With a reason, its signal is aborted too. */
  abandonAll(reason?: unknown): void {
    const abandoned = [...this.#live.values()];
    this.forgetCalls();
    this.#live.clear();
    this.#liveInputBytes = 0;
    this.#counted = [];
    for (const attempt of abandoned) attempt.fenced = true;
    if (reason !== undefined) for (const attempt of abandoned) attempt.abort(reason);
  }
}
