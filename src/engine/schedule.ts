import { expiryOf, isOver } from "../journal/state.ts";
import { NEVER, WATCHDOG_MS } from "./alarm.ts";
import { offerEvent } from "./inbox.ts";
import type { Run } from "./run.ts";

/** Code that may do I/O of its own is taken to be waiting only once it has been quiet for this long. */
const LINGER_MS = 3000;
const STALL_RETRY_MS = { least: 10_000, most: 10 * 60_000 };
/** Past this, a slow index is left to the watchdog. */
const ERRAND_PATIENCE_MS = 2000;

export interface AlarmInfo {
  scheduledTime?: number;
  /** The platform's last call of the handler did not return. */
  isRetry?: boolean;
}

/** Keeps the rule that a run which is owed work has an alarm, and does the work when the alarm fires. */
export class Schedule {
  readonly #run: Run;
  /** Deadlines up to here have been dealt with. */
  #attendedAt = 0;
  #activeAt = 0;
  /** The last entry at the time when an idle execution was ended, to close its call to another Worker. */
  #releasedAt: number | undefined;

  constructor(run: Run) {
    this.#run = run;
  }

  noteActivity(): void {
    this.#activeAt = this.#run.host.clock.now();
  }

  /** Whatever was written may leave work that a crash would lose, so the watchdog always follows it. */
  afterWrite(): void {
    const { alarm, errands, host, state } = this.#run;
    alarm.needBy(isOver(state) ? this.#expiry() : host.clock.now() + WATCHDOG_MS);
    alarm.needBy(errands.nextDue());
  }

  arm(): void {
    const { alarm, host } = this.#run;
    // A new object does not know what the stored alarm is for, and must not push it back.
    if (alarm.isNeeded && !alarm.isKnown) alarm.needBy(Math.min(this.#nextDuty(), host.clock.now() + WATCHDOG_MS));
    // The alarm that has just fired also stood for the deadlines that are still to come.
    if (alarm.isNeeded && alarm.isOff && !isOver(this.#run.state)) alarm.needBy(this.#nextDeadline());
    alarm.flush();
  }

  /** Sets the alarm to just what the run needs now, which may be nothing. */
  settle(): void {
    const run = this.#run;
    run.commit();
    if (!run.alarm.isKnown) return;
    const next = this.#nextDuty();
    run.write(() => run.alarm.moveTo(next));
    const { lastSeq, deleted } = run.state;
    if (next === NEVER && !deleted && run.meta.idleAt !== lastSeq) run.saveMeta({ idleAt: lastSeq });
  }

  async onAlarm({ scheduledTime, isRetry }: AlarmInfo): Promise<void> {
    const run = this.#run;
    const { clock } = run.host;
    run.alarm.fired(scheduledTime);
    // If it is the code that keeps killing the object, the index must hear of the run first, or no sweep will find it.
    if (isRetry && !isOver(run.state)) await this.#runErrandsPatiently();
    // Unlike a deletion that someone asked for, this leaves the rows to go all at once: deleting each would be billed.
    if (this.#expiry() <= clock.now()) run.record({ type: "deleted" });
    // Nothing else can be due in a finished run, and waiting for its errands saves a second alarm.
    if (isOver(run.state)) await this.#runErrandsPatiently();
    else await this.#resume();
    if (!run.errands.hasDestroyed) this.settle();
  }

  #runErrandsPatiently(): Promise<void> {
    const { errands, waiters } = this.#run;
    errands.runAll();
    return waiters.until(() => !errands.isBusy, ERRAND_PATIENCE_MS);
  }

  async #resume(): Promise<void> {
    const run = this.#run;
    this.#attendToDeadlines();
    run.unstick();
    const { execution, state } = run;
    const hasRetries = state.open.values().some((op) => op.kind === "step");
    const needsReplay = !execution && !state.paused && (hasRetries || !this.#isKnownIdle());
    const hasWork = execution && (!execution.isCaughtUp || (run.attempts.hasQueued && !state.paused));
    if (needsReplay || hasWork) {
      run.drive();
    } else if (execution?.holdsCallOpen && !this.#isBusy()) {
      run.dropExecution();
      this.#releasedAt = state.lastSeq;
    }
    run.errands.runAll();
    if (run.isDriving) await run.host.clock.nextTurn();
  }

  /** The run goes on after a pause or a restart, with deadlines that the alarm knows nothing of. */
  takeUp(): void {
    this.#attendToDeadlines();
    this.#run.alarm.needBy(this.#nextDuty());
  }

  #attendToDeadlines(): void {
    const run = this.#run;
    const now = run.host.clock.now();
    run.attempts.attendTo(now);
    this.#attendedAt = now;
    if (run.state.paused) return;
    const due = [...run.state.open].flatMap((op) => (op.kind === "wait" && op.until <= now ? [op] : []));
    for (const wait of due.sort((a, b) => a.until - b.until)) {
      offerEvent(run, wait);
      const timedOut = wait.event === undefined ? undefined : true;
      if (wait.endSeq === undefined) run.record({ type: "done", op: wait.seq, timedOut });
    }
  }

  #expiry(): number {
    const { state } = this.#run;
    return state.deleted ? NEVER : expiryOf(state);
  }

  /** Without an execution, only a replay can tell whether the last object was cut off in the middle of something. */
  #isKnownIdle(): boolean {
    const { meta, state } = this.#run;
    return meta.idleAt === state.lastSeq || this.#releasedAt === state.lastSeq;
  }

  #isBusy(): boolean {
    const { attempts, execution, host, isDriving, state } = this.#run;
    if (isDriving || attempts.liveCount > 0) return true;
    if (state.paused || state.stalled) return false;
    if (!execution) return this.#run.hasUnseenSlices || (state.started !== undefined && !this.#isKnownIdle());
    const mayBeDoingIo = !execution.pure && host.clock.now() - this.#activeAt < LINGER_MS;
    return mayBeDoingIo || execution.isBusyOutside || !execution.isCaughtUp;
  }

  /** The earliest time at which an attempt times out, a wait ends or a retry is due. */
  #nextDeadline(): number {
    const { attempts, state } = this.#run;
    let next = attempts.nextDeadline();
    if (state.paused) return next;
    for (const op of state.open) {
      if (op.kind === "wait") next = Math.min(next, op.until);
      if (op.kind === "step" && op.retry && op.retry.until > this.#attendedAt) next = Math.min(next, op.retry.until);
    }
    return next;
  }

  #nextDuty(): number {
    const { errands, execution, host, state } = this.#run;
    const now = host.clock.now();
    if (isOver(state)) return Math.min(errands.nextDue(), this.#expiry());
    const needsWatching = this.#isBusy() || execution?.holdsCallOpen;
    const next = Math.min(errands.nextDue(), this.#nextDeadline(), needsWatching ? now + WATCHDOG_MS : NEVER);
    if (state.paused) return next;
    if (!state.started) return Math.min(next, state.header.startAt ?? now);
    if (!state.stalled) return next;
    const { least, most } = STALL_RETRY_MS;
    return Math.min(next, now + Math.min(Math.max((now - state.stalled.since) / 2, least), most));
  }
}
