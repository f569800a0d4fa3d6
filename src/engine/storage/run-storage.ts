import type { Encoded } from "../../codec/value.ts";
import { type Entry, type Fact, FORMAT_VERSION, formatOf, type Value } from "../../journal/entries.ts";
import { isOver } from "../../journal/state.ts";
import { NEVER, WATCHDOG_MS } from "../duties.ts";
import type { Host } from "../host.ts";
import type { Meta } from "../ports.ts";
import { Alarm } from "./alarm.ts";
import { Log } from "./log.ts";
import { orCrash } from "./or-crash.ts";
import { Streams } from "./streams.ts";

type Ports = Pick<Host, "store" | "clock" | "crash">;

/** Goes without saying, which saves a short run a row. */
const FIRST_META: Meta = { format: 1, reported: 0 };
/** Enough for code to get from one step's result to the next step, through a few functions of its own. */
const PROMISE_JOBS = 24;

export interface Owner {
  /** The time of the run's earliest duty. */
  nextDuty(now: number): number;
  /** A commit will follow shortly, and it had better not come sooner. */
  isAboutToCommit(): boolean;
  beforeCommit(): void;
  afterCommit(): void;
}

/** All that a run stores. Changes gather in memory, and `commit` is the one place that writes them and arms the alarm. */
export class RunStorage {
  readonly log: Log;
  readonly streams: Streams;
  meta: Readonly<Meta>;
  /** The run was deleted, and nothing may be written any more. */
  isDestroyed = false;

  readonly #ports: Ports;
  readonly #owner: Owner;
  readonly #alarm: Alarm;
  /** What storage has, or something that will do in its place. */
  #storedMeta: Meta;
  #writtenSeq: number;
  #isCommitQueued = false;
  #isInAlarm = false;

  constructor(ports: Ports, meta: Meta | undefined, owner: Owner) {
    this.#ports = ports;
    this.#owner = owner;
    this.meta = this.#storedMeta = meta ?? FIRST_META;
    this.log = new Log(ports.store, ports.clock);
    this.streams = new Streams(ports.store, ports.clock, () => this.commitOrLeave());
    this.#alarm = new Alarm(ports.store, ports.clock);
    this.#writtenSeq = this.log.exists ? this.log.state.lastSeq : 0;
  }

  append(fact: Fact, value?: Encoded | Value, now?: number): Entry {
    const entry = this.log.append(fact, value, now);
    if (this.meta.format < FORMAT_VERSION) {
      const format = formatOf(fact, typeof value === "string" || value instanceof Uint8Array ? value : undefined);
      if (format > this.meta.format) this.changeMeta({ format });
    }
    if (this.log.isBacklogged) this.commit();
    return entry;
  }

  changeMeta(changes: Partial<Meta>): void {
    this.meta = { ...this.meta, ...changes };
  }

  /** For a finished run, that is not worth a row. If it is forgotten, the worst is a repeat of the last report. */
  noteReported(reported: number): void {
    const isStored = this.meta === this.#storedMeta;
    this.changeMeta({ reported });
    if (isStored && isOver(this.log.state)) this.#storedMeta = this.meta;
  }

  /** Writes what has gathered, together with an alarm for whatever that leaves owed. The alarm only moves forward. */
  commit(): void {
    this.#write((hasChanged, now) => {
      // With no change, the alarm that is stored, or the one that is being handled, still stands for all that is owed.
      if (!hasChanged && (this.#isInAlarm || !this.#alarm.isKnown)) return;
      // Code may go on from a write in ways that the engine cannot see, so the watchdog follows each.
      const watchdog = hasChanged && !isOver(this.log.state) ? now + WATCHDOG_MS : NEVER;
      this.#alarm.bringForward(Math.min(this.#owner.nextDuty(now), watchdog));
    });
  }

  /** Commits, and sets the alarm to just what the run needs, which may be nothing. */
  settle(): void {
    if (!this.#alarm.isKnown) {
      this.commit();
      return;
    }
    const now = this.#ports.clock.now();
    const next = this.#owner.nextDuty(now);
    const { lastSeq } = this.log.state;
    if (next === NEVER && !isOver(this.log.state) && this.meta.idleAt !== lastSeq) this.changeMeta({ idleAt: lastSeq });
    // A watchdog that is set already is as good as a new one.
    this.#write(() => (next === now + WATCHDOG_MS ? this.#alarm.bringForward(next) : this.#alarm.moveTo(next)));
  }

  /** For what is in no hurry: commits, unless the loop is just about to. */
  commitOrLeave(): void {
    if (!this.#owner.isAboutToCommit()) this.commit();
  }

  commitThrough(seq: number): void {
    if (seq > this.#writtenSeq) this.commit();
  }

  /**
   * Commits in this turn, but leaves the code a moment to add to the row. The transaction is opened now, so that any I/O
   * which the code starts meanwhile waits for it.
   */
  commitThroughShortly(seq: number): void {
    if (seq <= this.#writtenSeq || this.isDestroyed) return;
    orCrash(this.#ports, () => this.#ports.store.openTransaction());
    const commitAfterJobs = async (): Promise<void> => {
      for (let jobs = 0; jobs < PROMISE_JOBS && seq > this.#writtenSeq; jobs++) await undefined;
      this.commitThrough(seq);
    };
    commitAfterJobs().catch(this.#ports.crash);
  }

  /** Commits after the code that is running now, so that a fan-out is one row. */
  commitSoon(): void {
    if (this.#isCommitQueued) return;
    this.#isCommitQueued = true;
    Promise.resolve()
      .then(() => {
        this.#isCommitQueued = false;
        this.commitOrLeave();
      })
      .catch(this.#ports.crash);
  }

  /** Resolves once all that has been committed is durable. */
  sync(): Promise<void> {
    return this.#ports.store.sync();
  }

  /** For a change to what has been written already. The caller must commit again in the same turn. */
  rewrite(action: () => void): void {
    this.commit();
    orCrash(this.#ports, action);
  }

  /** The alarm has fired. If the object dies before `action` ends, the platform fires it again. */
  async handleAlarm(scheduledAt: number | undefined, action: () => Promise<void>): Promise<void> {
    this.#alarm.fired(scheduledAt);
    this.#isInAlarm = true;
    await action().finally(() => {
      this.#isInAlarm = false;
    });
    this.settle();
  }

  destroy(): void {
    this.isDestroyed = true;
    this.#ports.store.destroy().catch(this.#ports.crash);
    this.#owner.afterCommit();
  }

  #write(arm: (hasChanged: boolean, now: number) => void): void {
    if (this.isDestroyed || !this.log.exists) return;
    orCrash(this.#ports, () => {
      const { store, clock } = this.#ports;
      this.#owner.beforeCommit();
      const hasNewMeta = this.meta !== this.#storedMeta;
      if (hasNewMeta) store.writeMeta(this.meta);
      this.#storedMeta = this.meta;
      this.streams.flush();
      arm(this.log.flush() || hasNewMeta, clock.now());
      this.#writtenSeq = this.log.state.lastSeq;
    });
    this.#owner.afterCommit();
  }
}
