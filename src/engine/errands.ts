import { isOver } from "../journal/state.ts";
import { NEVER, WATCHDOG_MS } from "./alarm.ts";
import { claimToken, notifyWatcher, reportToIndex, watchRun } from "./outbox.ts";
import type { Run } from "./run.ts";

/** Changes within this time reach the index as one report. */
const REPORT_DELAY_MS = 500;
const RETRY_MS = { least: 250, most: 60_000 };
/** An errand that has had no answer for this long is sent again. */
const TIMEOUT_MS = 30_000;
const AT_ONCE = 32;
const INDEX = "index";

type Errand = [name: string, perform: () => Promise<void>];

/**
 * What a run owes to the index and to other runs. Errands are derived from the log and not stored, and each can be
 * repeated without harm, so a crash at any point only means that it is done again.
 */
export class Errands {
  readonly #run: Run;
  readonly #active = new Map<string, { since: number }>();
  readonly #failures = new Map<string, { count: number; retryAt: number }>();
  #reportAt: number | undefined;
  /** The run was deleted, and its storage is gone. */
  hasDestroyed = false;

  constructor(run: Run) {
    this.#run = run;
  }

  get isBusy(): boolean {
    return this.#active.size > 0;
  }

  get #isReportOwed(): boolean {
    return this.#run.state.indexSeq > this.#run.meta.reported;
  }

  /** What the workflow's code is waiting for. */
  *#urgent(): Generator<Errand> {
    const run = this.#run;
    if (isOver(run.state)) return;
    for (const box of run.state.claiming) yield [`claim ${box.seq} ${box.claim}`, () => claimToken(run, box)];
    for (const join of run.state.joining) yield [`watch ${join.seq}`, () => watchRun(run, join)];
  }

  /** Sent from an alarm, so that a chain of runs never adds up to a chain of calls. */
  *#notifications(): Generator<Errand> {
    const run = this.#run;
    if (!isOver(run.state)) return;
    for (const watcher of run.state.watchers.values()) yield [watcher.waitId, () => notifyWatcher(run, watcher)];
  }

  nextDue(): number {
    const { host, state } = this.#run;
    const now = host.clock.now();
    const retryAt = (name: string): number => this.#failures.get(name)?.retryAt ?? 0;
    const dueAt = (name: string, at: number): number =>
      this.#active.has(name) || this.#active.size >= AT_ONCE ? now + WATCHDOG_MS : Math.max(at, retryAt(name));
    let next = NEVER;
    if (this.#isReportOwed) {
      this.#reportAt ??= now + REPORT_DELAY_MS;
      next = dueAt(INDEX, this.#reportAt);
    }
    for (const [name] of this.#notifications()) next = Math.min(next, dueAt(name, now));
    // These start without an alarm, and a failure asks for one.
    if (!this.#urgent().next().done) next = Math.min(next, now + WATCHDOG_MS, this.#nextRetry(now));
    return state.deleted && next === NEVER ? now : next;
  }

  #nextRetry(now: number): number {
    let next = NEVER;
    for (const { retryAt } of this.#failures.values()) if (retryAt > now) next = Math.min(next, retryAt);
    return next;
  }

  runUrgent(): void {
    this.#start(this.#urgent());
  }

  runAll(): void {
    const run = this.#run;
    const now = run.host.clock.now();
    if (this.hasDestroyed) return;
    for (const [name, { since }] of this.#active) if (now - since >= TIMEOUT_MS) this.#active.delete(name);
    run.commit();
    const isReportDue = run.state.deleted || (this.#reportAt ?? 0) <= now;
    if (this.#isReportOwed && isReportDue) this.#start([[INDEX, () => this.#report()]]);
    this.#start(this.#urgent());
    this.#start(this.#notifications());
    this.#destroyIfDone();
  }

  #report(): Promise<void> {
    this.#reportAt = this.#run.host.clock.now() + REPORT_DELAY_MS;
    return reportToIndex(this.#run).then(() => {
      if (!this.#isReportOwed) this.#reportAt = undefined;
    });
  }

  #start(errands: Iterable<Errand>): void {
    const { host } = this.#run;
    for (const [name, perform] of errands) {
      if (this.#active.size >= AT_ONCE) return;
      const now = host.clock.now();
      if (this.#active.has(name) || (this.#failures.get(name)?.retryAt ?? 0) > now) continue;
      const ticket = { since: now };
      this.#active.set(name, ticket);
      host.detach(async () => {
        const failure = await perform().then(
          () => undefined,
          (error) => ({ error }),
        );
        if (this.#active.get(name) === ticket) this.#active.delete(name);
        if (!this.hasDestroyed) this.#after(name, failure);
      });
    }
  }

  #after(name: string, failure: { error: unknown } | undefined): void {
    const run = this.#run;
    if (failure) this.#backOff(name, failure.error);
    else this.#failures.delete(name);
    if (run.isDriving) return void run.alarm.needBy(this.nextDue());
    run.commit();
    this.#start(this.#urgent());
    this.#start(this.#notifications());
    if (this.#destroyIfDone()) return;
    run.alarm.needBy(this.nextDue());
    // The alarm may be about to deliver something that another run has sent, so it must not be moved back.
    if (this.isBusy || (!isOver(run.state) && (name !== INDEX || run.hasUnseenSlices))) run.commit();
    else run.schedule.settle();
  }

  #backOff(name: string, error: unknown): void {
    const { host, state } = this.#run;
    const now = host.clock.now();
    const count = (this.#failures.get(name)?.count ?? 0) + 1;
    // The count is lost when the object leaves memory, but the age of the debt is not.
    const delay = Math.max(RETRY_MS.least * 2 ** (count - 1), (now - state.lastAt) / 4);
    const jitter = 1 - (host.randomBytes(1)[0] ?? 0) / 1024;
    this.#failures.set(name, { count, retryAt: now + Math.min(delay, RETRY_MS.most) * jitter });
    this.#run.announce({ event: "errand_failed", errand: name, error });
  }

  #destroyIfDone(): boolean {
    const { host, state, waiters } = this.#run;
    if (!state.deleted || this.#isReportOwed || state.watchers.size > 0 || this.isBusy) return false;
    this.hasDestroyed = true;
    host.detach(() => host.store.destroy());
    waiters.check();
    return true;
  }
}
