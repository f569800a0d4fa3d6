import { LIMITS } from "../codec/limits.ts";
import type { Encoded } from "../codec/value.ts";
import type { Entry, Fact, Value } from "../journal/entries.ts";
import { isOver, type RunState } from "../journal/state.ts";
import { type Activity, duties, earliest } from "./duties.ts";
import type { Host } from "./host.ts";
import { assemble, type Parts } from "./parts.ts";
import type { Clock, Meta, Notice } from "./ports.ts";
import type { RequestLoop } from "./requests/handlers.ts";
import type { Log } from "./storage/log.ts";
import { RunStorage } from "./storage/run-storage.ts";

const CATCH_UP_MS = 5000;
/** Past this, a slow index is left to the watchdog. */
const OUTBOX_PATIENCE_MS = 2000;

/**
 * The loop of one run:
 *
 *     event → record → let the code react → admit work → commit, with an alarm for the duties → launch the work
 */
export class Run implements RequestLoop {
  readonly clock: Clock;
  readonly log: Log;
  readonly storage: RunStorage;
  readonly parts: Parts;
  /** The code is reacting, and a commit will follow. */
  isTurning = false;

  readonly #host: Host;

  constructor(host: Host, meta: Meta | undefined) {
    this.#host = host;
    this.clock = host.clock;
    this.storage = new RunStorage(host, meta, {
      nextDuty: (now) => earliest(duties(this.state, this.#activity(now), now)),
      isAboutToCommit: () => this.parts.timers.hasUnanchored,
      beforeCommit: () => this.parts.timers.anchorNow(),
      afterCommit: () => this.parts.waiters.check(),
    });
    this.log = this.storage.log;
    const onAnswer = ({ isLast }: { isLast: boolean }): void => this.#send("unreported", isLast);
    this.parts = assemble(host, { loop: this, storage: this.storage, onAnswer });
    host.observe?.(() =>
      this.log.exists ? { state: this.state, activity: this.#activity(this.clock.now()) } : undefined,
    );
  }

  get state(): RunState {
    return this.log.state;
  }

  record(fact: Fact, value?: Encoded | Value, now?: number): Entry {
    const sizeBefore = this.log.exists ? this.state.size : 0;
    const entry = this.storage.append(fact, value, now);
    this.parts.guard.noteFact(fact);
    if (this.state.size === LIMITS.logOperationsWarning && sizeBefore < this.state.size) {
      this.announce({ event: "log_growing" });
    }
    return entry;
  }

  wake(): void {
    if (this.isTurning) return;
    this.isTurning = true;
    this.#host.tracer?.wake(this.state);
    this.detach(async () => {
      // Even with no code to run, a turn lets events that come together share a commit.
      let pause: Promise<void> | undefined = this.#react() ?? this.clock.nextTurn();
      for (; pause; pause = this.#react()) await pause;
      this.isTurning = false;
      this.#act();
    });
  }

  /** Takes the code one slice on. Gives what to wait for before the next, or nothing once the code is at rest. */
  #react(): Promise<void> | undefined {
    const { guard, runner, lifecycle, timers } = this.parts;
    if (timers.hasUnanchored) return timers.anchor();
    if (guard.takeSync()) {
      this.storage.commit();
      return this.storage.sync();
    }
    const progress = runner.runSlice();
    if (progress === "finished" && runner.execution) lifecycle.conclude(runner.execution);
    return progress === "idle" || isOver(this.state) ? undefined : this.clock.nextTurn();
  }

  /** The code has nothing more to react to: write what it asked for, then do it. */
  #act(): void {
    const { runner, attempts, outbox, lifecycle } = this.parts;
    runner.noteRest();
    attempts.admit();
    if (runner.execution?.isCaughtUp) lifecycle.releaseUnusedTokens();
    outbox.admit("prompt");
    this.#acquitIfResting();
    this.storage.commit();
    attempts.launch();
    outbox.launch();
    if (attempts.liveCount === 0) this.#host.tracer?.rest();
  }

  /** Makes the calls that are owed, and destroys a deleted run that owes no more. */
  #send(kinds: "unreported" | "all", isLast = false): void {
    const { outbox } = this.parts;
    if (this.storage.isDestroyed || (this.isTurning && kinds !== "all")) return;
    outbox.admit(kinds);
    if (this.state.deleted && outbox.isEmpty) this.storage.destroy();
    else if (isLast && !outbox.isSending) this.storage.settle();
    else this.storage.commit();
    outbox.launch();
  }

  onAlarm(scheduledAt: number | undefined): Promise<void> {
    const { runner, attempts, outbox, budget, places, waiters } = this.parts;
    return this.storage.handleAlarm(scheduledAt, async () => {
      const now = this.clock.now();
      budget.refill();
      if (isOver(this.state)) {
        if (duties(this.state, this.#activity(now), now).expiry <= now) this.#expire(scheduledAt !== undefined);
        else this.#send("all");
        // Nothing else can be due in a finished run, and waiting for its calls saves a second alarm.
        return waiters.until(() => !outbox.isSending, OUTBOX_PATIENCE_MS);
      }
      this.attendToTimers();
      places.noteBuild();
      attempts.vacateIdle({ hasAskedAll: runner.execution !== undefined && !this.isTurning && runner.isResting });
      if (runner.isBehind || (attempts.hasQueued && !this.state.paused)) this.wake();
      else runner.releaseIfIdle();
      if (this.isTurning) await this.#afterReaction();
      this.#acquitIfResting();
      this.#send("all");
    });
  }

  /**
   * If the index answers in time, nothing need be written: should the object die first, the alarm fires again. But the
   * sweep, which stands in for a lost alarm, would not find again a run that has left the index.
   */
  #expire(isFromAlarm: boolean): void {
    const { lifecycle, outbox } = this.parts;
    lifecycle.expire();
    outbox.admit("all");
    if (!isFromAlarm) this.storage.commit();
    outbox.launch();
    this.parts.waiters.check();
  }

  attendToTimers(): void {
    const now = this.clock.now();
    this.parts.attempts.attendTo(now);
    this.parts.timers.endDue(now);
  }

  sendAll(): void {
    this.#send("all");
  }

  async react({ defer }: { defer?: boolean } = {}): Promise<void> {
    if (defer) return this.parts.runner.defer();
    this.wake();
    await this.#afterReaction();
  }

  /** Waits for the code's first reaction, so that one commit holds both the cause and what the code did about it. */
  async #afterReaction(): Promise<void> {
    const { timers } = this.parts;
    await this.clock.nextTurn();
    while (timers.hasUnanchored) await timers.anchor();
  }

  async whenCaughtUp<Result>(action: () => Result): Promise<Awaited<Result>> {
    const { runner, waiters } = this.parts;
    const isBusy = (): boolean => this.isTurning || (runner.execution?.pure === true && runner.execution.isBusyOutside);
    const deadline = this.clock.now() + CATCH_UP_MS;
    for (;;) {
      if (runner.hasUnseenSlices && runner.status === "due") this.wake();
      if (!isBusy() || this.clock.now() >= deadline) return await action();
      await waiters.until(() => !isBusy(), CATCH_UP_MS);
    }
  }

  announce(notice: Notice): void {
    this.#host.notify(this.state.header, notice);
  }

  detach(task: () => Promise<void>): void {
    this.#host.detach(task);
  }

  /** Once an attempt runs, a death may be that attempt's doing. Code that keeps going further is in no loop. */
  #acquitIfResting(): void {
    const { runner, attempts, guard } = this.parts;
    if (!guard.isOnTrial || this.isTurning) return;
    if (attempts.liveCount > 0 || runner.isResting || guard.hasProgressed) guard.acquit();
  }

  #activity(now: number): Activity {
    const { runner, attempts, outbox, budget, ends } = this.parts;
    return {
      workflow: runner.status,
      liveAttempts: attempts.liveCount,
      hasQueued: attempts.hasQueued,
      timeoutAt: attempts.timeoutAt,
      queuedAt: attempts.queuedAt,
      needsRefill: budget.isAwaited || attempts.needsRefill,
      isStreaming: ends.isActive,
      outboxAt: outbox.dueAt(now),
      isSending: outbox.isSending,
      trial: this.storage.meta.trial,
    };
  }
}
