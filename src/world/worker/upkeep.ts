// Keeps the index up to date, and removes the run when its time has come.
import { WorkflowRunNotFoundError } from "../../codec/errors.ts";
import type { Core } from "./core.ts";
import { expiryOf, versionAt } from "./state.ts";
import { summaryOf } from "./summary.ts";

const NEVER = Number.POSITIVE_INFINITY;
/** A report waits longer while the app is at work on the run, so that a short run is reported only at its end. */
const COALESCE_MS = { step: 500, most: 3000 };
/** For a report that is lost with its object. */
const WATCHDOG_MS = 30_000;
const RETRY_MS = { least: 1000, most: 15 * 60_000 };
/** For a health check's stream, or streams and messages whose run never came. */
const RUNLESS_MS = 24 * 60 * 60_000;

/** The app may still have a message of a run that has just gone, and that must not bring the run back. */
export const TOMBSTONE_MS = 60 * 60_000;

/** How long the way to a shared stream is kept before its run is asked about again. */
export const LOCATED_MS = 7 * RUNLESS_MS;

export interface UpkeepPorts {
  reported(): number;
  setReported(seq: number): void;
  liveClaims(): number[];
  /** Leaves only a note that the run is gone. */
  erase(): void;
  destroy(): Promise<void>;
}

export class Upkeep {
  readonly #core: Core;
  readonly #ports: UpkeepPorts;
  #isWorking = false;
  #retryAt = 0;

  constructor(core: Core, ports: UpkeepPorts) {
    this.#core = core;
    this.#ports = ports;
  }

  get isBusy(): boolean {
    return this.#isWorking;
  }

  dueAt(): number {
    const now = this.#core.ports.clock.now();
    if (this.#isWorking) return now + WATCHDOG_MS;
    return Math.max(this.#retryAt, this.#isReportOwed ? now : this.#goneAt());
  }

  /** Gives the work that is due, to be begun after the commit. */
  admit(): (() => Promise<void>)[] {
    if (this.#isWorking || this.dueAt() > this.#core.ports.clock.now()) return [];
    this.#isWorking = true;
    return [() => this.#work()];
  }

  get #isReportOwed(): boolean {
    const { run, deleted, indexSeq } = this.#core.state;
    return (run !== undefined || deleted !== undefined) && indexSeq > this.#ports.reported();
  }

  #goneAt(): number {
    const { state } = this.#core;
    if (state.deleted) return state.deleted.until;
    if (state.located) return state.located.until;
    if (state.run) return expiryOf(state) ?? NEVER;
    return state.lastSeq > 0 && state.messages.size === 0 ? state.lastAt + RUNLESS_MS : NEVER;
  }

  async #coalesce(): Promise<void> {
    const { state, ports } = this.#core;
    for (let waitedMs = 0; waitedMs < COALESCE_MS.most && !state.deleted; waitedMs += COALESCE_MS.step) {
      await new Promise<void>((resolve) => ports.clock.after(COALESCE_MS.step, resolve));
      if (!state.messages.values().some(({ isOut }) => isOut)) return;
    }
  }

  async #work(): Promise<void> {
    const { state, ports } = this.#core;
    const { clock } = ports;
    await this.#coalesce();
    const isTooFresh = (state.run?.completedAt ?? -NEVER) + TOMBSTONE_MS > clock.now();
    if (isTooFresh && this.#goneAt() <= clock.now()) {
      this.#ports.erase();
      this.#core.commit();
    }
    const { indexSeq } = state;
    const isGone = this.#goneAt() <= clock.now();
    const hasSucceeded = await this.#callOut(isGone);
    this.#isWorking = false;
    // Whatever came meanwhile is looked at afresh.
    if (hasSucceeded && isGone && state.indexSeq === indexSeq && this.#goneAt() <= clock.now())
      return this.#ports.destroy();
    if (hasSucceeded && indexSeq > this.#ports.reported()) this.#ports.setReported(indexSeq);
    // An index that is down must not keep the run's data past its retention.
    if (!hasSucceeded && isGone && state.run) this.#ports.erase();
    this.#core.commit();
  }

  /** The way to a shared stream is kept for as long as the run that holds it. */
  async #outliveHolder(runId: string): Promise<void> {
    const { connect, clock } = this.#core.ports;
    try {
      const { expiresAt = 0 } = await connect(runId)("describe", {});
      this.#core.record({ type: "located", runId, until: Math.max(expiresAt, Math.floor(clock.now())) + LOCATED_MS });
    } catch (error) {
      if (!WorkflowRunNotFoundError.is(error)) throw error;
    }
  }

  async #callOut(isGone: boolean): Promise<boolean> {
    const { state, ports, home } = this.#core;
    const { run, deleted, located } = state;
    try {
      if (located) await this.#outliveHolder(located.runId);
      else if (deleted && this.#isReportOwed) await ports.index.remove(deleted.runId, deleted.version, home);
      else if (run && isGone) await ports.index.remove(run.runId, versionAt(run, state.lastSeq + 1), home);
      else if (run) {
        const [summary, version] = [summaryOf(this.#core, run), versionAt(run, state.lastSeq)];
        await ports.index.report(
          {
            summary,
            version,
            owesOthers: false,
            newTokens: [],
            liveClaims: this.#ports.liveClaims(),
          },
          home,
        );
      }
      return true;
    } catch (error) {
      // The delay grows with the run's age in this state, which unlike a count outlasts the object's memory.
      const now = ports.clock.now();
      this.#retryAt = now + Math.min(Math.max((now - state.lastAt) / 2, RETRY_MS.least), RETRY_MS.most);
      this.#core.notify({ event: "errand_failed", errand: "report", error });
      return false;
    }
  }
}
