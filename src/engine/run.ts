import { WorkflowRunCancelledError } from "../codec/errors.ts";
import { LIMITS } from "../codec/limits.ts";
import type { Encoded } from "../codec/value.ts";
import { type Ending, type Entry, type Fact, FORMAT_VERSION, RULES, type Value } from "../journal/entries.ts";
import { isOver, type RunState } from "../journal/state.ts";
import { Alarm } from "./alarm.ts";
import { Attempts } from "./attempts.ts";
import { Errands } from "./errands.ts";
import { Execution } from "./execution.ts";
import { continueAsNew, releaseUnusedTokens } from "./generations.ts";
import { Log } from "./log.ts";
import type { Host, Meta, Notice } from "./ports.ts";
import type { HookCall } from "./program.ts";
import { Schedule } from "./schedule.ts";
import { Streams } from "./streams.ts";
import { Waiters } from "./waiters.ts";

const CATCH_UP_MS = 5000;

/** Drives one run. Everything that happens to it is `record`ed, `drive` lets the code react, and `commit` writes. */
export class Run {
  readonly host: Host;
  readonly log: Log;
  readonly alarm: Alarm;
  readonly streams: Streams;
  readonly waiters: Waiters;
  readonly attempts: Attempts = new Attempts(this);
  readonly errands: Errands = new Errands(this);
  readonly schedule: Schedule = new Schedule(this);
  /** The schemas of live hooks, by token. They outlive an execution, so a stalled run can still check payloads. */
  readonly validators = new Map<string, HookCall["validate"]>();
  meta: Meta;
  execution: Execution | undefined;
  isDriving = false;
  /** How many slices of the workflow have run, in this object or an earlier one. */
  seenSlices = 0;

  /** The code in this object has been tried against the history and does not match. */
  #isStuck = false;
  /** The execution has reacted to everything, so always-replay replaces it at the next delivery. */
  #isSuspended = false;
  #isCommitQueued = false;
  #writtenSeq = 0;
  #isStamped: boolean;

  constructor(host: Host, meta: Meta | undefined) {
    this.host = host;
    this.meta = meta ?? { format: FORMAT_VERSION, reported: 0 };
    this.#isStamped = meta !== undefined;
    this.log = new Log(host.store, host.clock);
    this.alarm = new Alarm(host.store, host.clock);
    this.streams = new Streams(host.store, host.clock, () => this.commit());
    this.waiters = new Waiters(host.clock);
    if (!this.log.exists) return;
    const { started, stalled, paused, deliveries, lastSeq } = this.state;
    this.#writtenSeq = lastSeq;
    this.seenSlices = stalled?.seen ?? (started ? (paused?.delivered ?? deliveries.length) + 1 : 0);
    this.#isStuck = stalled !== undefined && stalled.build === host.settings.build;
  }

  get state(): RunState {
    return this.log.state;
  }

  /** A build that has not yet been tried against this stalled run is in charge. */
  get mayRecover(): boolean {
    return this.state.stalled !== undefined && !this.#isStuck;
  }

  get hasUnseenSlices(): boolean {
    return this.state.started !== undefined && this.seenSlices <= this.state.deliveries.length;
  }

  /** `now` is for a fact with a deadline: the reading of the clock that the deadline was counted from. */
  record(fact: Fact, value?: Encoded | Value, now?: number): Entry {
    const sizeBefore = this.log.exists ? this.state.size : 0;
    const entry = this.log.append(fact, value, now);
    if (fact.type === "wait") this.alarm.needBy(fact.until);
    if (this.state.size === LIMITS.logOperationsWarning && sizeBefore < this.state.size) {
      this.announce({ event: "log_growing" });
    }
    if (this.log.isBacklogged) this.commit();
    return entry;
  }

  announce(notice: Notice): void {
    this.host.notify(this.state.header, notice);
  }

  /** Writes what has gathered, together with an alarm for whatever that leaves owed. */
  commit(): void {
    this.write(() => {
      if (!this.#isStamped) this.saveMeta({});
      this.streams.flush();
      if (this.log.flush()) this.schedule.afterWrite();
      this.#writtenSeq = this.state.lastSeq;
      this.schedule.arm();
    });
    this.waiters.check();
  }

  commitThrough(seq: number): void {
    if (seq > this.#writtenSeq) this.commit();
  }

  /** Commits after the code that is running now, so that a fan-out is one row. */
  commitSoon(): void {
    if (this.#isCommitQueued) return;
    this.#isCommitQueued = true;
    this.host.detach(async () => {
      await undefined;
      this.#isCommitQueued = false;
      this.commit();
    });
  }

  /** Memory runs ahead of storage, so after a failed write it can no longer be trusted. */
  write(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.host.crash(error);
      throw error;
    }
  }

  saveMeta(changes: Partial<Meta>): void {
    this.meta = { ...this.meta, ...changes };
    this.#isStamped = true;
    this.write(() => this.host.store.writeMeta(this.meta));
  }

  drive(): void {
    if (this.isDriving) return;
    this.isDriving = true;
    this.host.detach(async () => {
      while (this.#runSlice()) await this.host.clock.nextTurn();
      this.isDriving = false;
      this.#act();
    });
  }

  /** Lets the code react to something from outside, which must be written before the caller hears back. */
  async react({ defer }: { defer?: boolean } = {}): Promise<void> {
    if (defer) return this.alarm.needBy(this.host.clock.now());
    // A replay takes time and may fail, so it gets no chance to lose what was just recorded.
    if (!this.execution && this.seenSlices > 0) this.commit();
    this.drive();
    // One commit then holds both the cause and what the code did about it.
    await this.host.clock.nextTurn();
  }

  /**
   * Acts once the code has reacted to all that it has been sent, with no gap between the two. So a payload is never
   * accepted for a hook that the code is just about to dispose of.
   */
  async whenCaughtUp<Result>(action: () => Result): Promise<Awaited<Result>> {
    const isBusy = (): boolean => this.isDriving || (this.execution?.pure === true && this.execution.isBusyOutside);
    const deadline = this.host.clock.now() + CATCH_UP_MS;
    for (;;) {
      if (this.hasUnseenSlices && !this.#isStuck && !this.state.paused) this.drive();
      if (!isBusy() || this.host.clock.now() >= deadline) return await action();
      await this.waiters.until(() => !isBusy(), CATCH_UP_MS);
    }
  }

  /** Returns whether code ran, and so needs a turn of the event loop to settle. */
  #runSlice(): boolean {
    if (isOver(this.state)) return false;
    if (this.host.settings.alwaysReplay && this.#isDueForReplay()) this.dropExecution();
    const { execution } = this;
    if (!execution) return this.#startExecution();
    const progress = execution.advance();
    this.seenSlices = Math.max(this.seenSlices, execution.slices);
    if (progress !== "idle") return progress === "ran";
    if (execution.mismatch !== undefined) {
      this.stall(execution.mismatch);
      return false;
    }
    if (this.state.stalled && !this.state.paused) this.record({ type: "unstalled" });
    if (execution.outcome && !this.state.paused) return this.#conclude(execution);
    this.#isSuspended = execution.isCaughtUp;
    return false;
  }

  #isDueForReplay(): boolean {
    const { execution } = this;
    // The steps of impure code are closures, which may need their execution for as long as they run.
    return this.#isSuspended && execution?.isCaughtUp === false && (execution.pure || this.attempts.liveCount === 0);
  }

  #startExecution(): boolean {
    const { header, started, paused } = this.state;
    if (this.#isStuck || (!started && (paused || (header.startAt ?? 0) > this.host.clock.now()))) return false;
    if (!started) this.start();
    const program = this.host.programFor(header);
    if (!program) {
      this.stall(this.host.whyNoProgram(header));
      return false;
    }
    this.execution = new Execution(this, program);
    this.execution.begin(program);
    return true;
  }

  start(firstAt?: number): void {
    this.record({ type: "started", build: this.host.settings.build ?? "unknown", firstAt, rules: RULES.length });
    if (firstAt === undefined) this.announce({ event: "run_started" });
  }

  #conclude(execution: Execution): boolean {
    const { outcome } = execution;
    const stepNames =
      outcome?.status === "completed" || outcome?.status === "continued" ? this.attempts.unstartedNames() : [];
    if (stepNames.length > 0) this.announce({ event: "steps_dropped", stepNames });
    if (outcome?.status === "continued") continueAsNew(this, execution, outcome.value);
    else if (outcome) this.end(outcome, outcome.value);
    return outcome?.status === "continued";
  }

  /** The code has nothing more to react to: write what it asked for, then do it. */
  #act(): void {
    const isActive = this.execution !== undefined && !isOver(this.state);
    if (isActive) this.attempts.admit();
    if (isActive && this.attempts.liveCount === 0 && this.execution?.isCaughtUp) releaseUnusedTokens(this);
    this.schedule.noteActivity();
    this.commit();
    this.attempts.launch();
    if (isActive) this.errands.runUrgent();
  }

  /** The next `drive` rebuilds the workflow from the log. Steps that are running go on. */
  dropExecution(): void {
    const { execution } = this;
    this.execution = undefined;
    this.#isSuspended = false;
    this.attempts.forgetCalls();
    execution?.close();
  }

  /** Stops the code and every attempt, and forgets how far they had got. */
  halt(reason?: unknown): void {
    this.dropExecution();
    this.#isStuck = false;
    this.attempts.abandonAll(reason);
  }

  stall(reason: string): void {
    this.dropExecution();
    this.#isStuck = true;
    const { stalled } = this.state;
    const build = this.host.settings.build ?? "unknown";
    if (stalled?.reason === reason && stalled.build === build) return;
    this.record({ type: "stalled", reason, build, seen: this.seenSlices });
    this.announce({ event: "run_stalled", reason });
  }

  /** Gives a stalled run another try. */
  unstick(): void {
    this.#isStuck = false;
  }

  end({ status, errorCode, reason }: Ending, value?: Encoded, key?: string): void {
    const ending = { status, errorCode, reason };
    this.record({ type: "ended", ...ending, key }, value);
    this.halt(status === "cancelled" ? new WorkflowRunCancelledError(this.state.header.runId, reason) : undefined);
    this.commit();
    this.announce({ event: "run_ended", ending, value });
  }
}
