import { toHex } from "../codec/bytes.ts";
import { WorkflowRunCancelledError } from "../codec/errors.ts";
import type { Attributes } from "../codec/names.ts";
import type { Encoded } from "../codec/value.ts";
import type { Ending, Header } from "../journal/entries.ts";
import { firstDiscardable, type Rewind, rewindTo } from "../journal/rewind.ts";
import { opIndex } from "../journal/state.ts";
import type { Attempts } from "./attempts/attempts.ts";
import { type Carried, carryOver, forwardings } from "./carry-over.ts";
import { carriedTickets } from "./flow/places.ts";
import type { Loop } from "./loop.ts";
import type { Continuing } from "./program.ts";
import { VALUE_STREAM_PREFIX } from "./protocol.ts";
import type { LocalEnds } from "./storage/local-ends.ts";
import type { RunStorage } from "./storage/run-storage.ts";
import type { CrashGuard } from "./workflow/crash-guard.ts";
import type { LiveExecution } from "./workflow/execution.ts";
import type { Pinning } from "./workflow/pinning.ts";
import type { Runner } from "./workflow/runner.ts";

const SEED_BYTES = 16;
/** Enough to recognize a request that is being retried, without growing with the generations. */
const CARRIED_KEYS = 256;

export interface LifecyclePorts {
  loop: Loop;
  storage: Pick<RunStorage, "log" | "streams" | "commit" | "rewrite">;
  runner: Pick<Runner, "start" | "halt">;
  pinning: Pick<Pinning, "freshVersion" | "moveTo">;
  attempts: Pick<Attempts, "abandonAll" | "unstartedNames">;
  guard: Pick<CrashGuard, "forget">;
  ends: Pick<LocalEnds, "afterEnd" | "afterContinuing" | "afterRestart">;
  validators: Map<string, unknown>;
  randomBytes(count: number): Uint8Array;
}

interface Beginning {
  header: Header;
  attributes: Attributes;
  input: Encoded | undefined;
  generation?: number;
  version?: string;
  keys?: string[];
  keepsPlaces?: boolean;
  /** What goes from the old log into the new. */
  carried?: Carried[];
}

/** The ways in which a log is begun, ended, or begun again. */
export class Lifecycle {
  readonly #ports: LifecyclePorts;
  readonly #loop: Loop;

  constructor(ports: LifecyclePorts) {
    this.#ports = ports;
    this.#loop = ports.loop;
  }

  /** Starts an empty log. The caller must commit in the same turn if there was an old one. Watchers go on waiting. */
  begin({ header, attributes, input, generation = 0, version, keys, keepsPlaces, carried = [] }: Beginning): void {
    const { storage, validators, randomBytes } = this.#ports;
    const watchers = storage.log.exists ? [...this.#loop.state.watchers.values()] : [];
    const tickets = storage.log.exists ? carriedTickets(this.#loop.state, keepsPlaces ?? generation > 0) : [];
    if (storage.log.exists) {
      storage.rewrite(() => {
        storage.log.clear(carried.map(({ value }) => value));
        if (generation === 0) storage.streams.deleteAll();
      });
      if (generation === 0) validators.clear();
    }
    const seed = toHex(randomBytes(SEED_BYTES));
    this.#loop.record({ type: "created", header, generation, seed, attributes, keys, version }, input);
    for (const watcher of watchers) this.#loop.record({ type: "watcher", ...watcher });
    for (const ticket of tickets) this.#loop.record(ticket);
    for (const { fact, value } of carried) this.#loop.record(fact, value);
  }

  /** Acts on what the workflow function returned or threw. */
  conclude(execution: LiveExecution): void {
    const { outcome } = execution;
    if (!outcome) return;
    const hasReturned = outcome.status === "completed" || outcome.status === "continued";
    const stepNames = hasReturned ? this.#ports.attempts.unstartedNames() : [];
    if (stepNames.length > 0) this.#loop.announce({ event: "steps_dropped", stepNames });
    if (outcome.status === "continued") this.#continueAsNew(execution, outcome);
    else this.end(outcome, outcome.value);
  }

  end({ status, errorCode, reason }: Ending, value?: Encoded, key?: string): void {
    const ending = { status, errorCode, reason };
    this.#loop.record({ type: "ended", ...ending, key }, value);
    this.#halt(status === "cancelled" ? this.#cancellation(reason) : undefined);
    this.#ports.guard.forget();
    this.#ports.ends.afterEnd({ keepShared: status === "completed" });
    this.#ports.storage.commit();
    this.#loop.announce({ event: "run_ended", ending, value });
  }

  #continueAsNew(execution: LiveExecution, { value: input, signals = [], streams = [] }: Continuing): void {
    const { runner, storage, validators } = this.#ports;
    const { header, attributes, generation, keys, mailboxes, started, cancelling } = this.#loop.state;
    const carried = carryOver(this.#loop, execution, signals);
    this.#halt();
    this.#ports.ends.afterContinuing(streams);
    this.begin({
      header,
      attributes,
      input,
      generation: generation + 1,
      version: this.#ports.pinning.freshVersion,
      keys: [...keys].slice(-CARRIED_KEYS),
      carried,
    });
    for (const token of validators.keys()) if (!mailboxes.has(token)) validators.delete(token);
    runner.start(started?.firstAt ?? header.createdAt);
    if (cancelling) this.#loop.record({ type: "cancelling", reason: cancelling.reason });
    storage.commit();
  }

  /** A new generation that comes to rest without having created a carried token again gives it up. */
  releaseUnusedTokens(): void {
    const { generation, mailboxes, claiming, open } = this.#loop.state;
    if (generation === 0 || claiming.size > 0 || open.values().some(({ kind }) => kind === "step")) return;
    for (const { hook, spec } of mailboxes.values()) {
      if (!hook) this.#loop.record({ type: "released", token: spec.token });
    }
  }

  /** Discards the log from the entry `from` on. Without one it discards all, and the run takes the newest version. */
  restart(from: number | undefined, key: string): void {
    const { state } = this.#loop;
    const { pinning } = this.#ports;
    this.rewind(rewindTo(state, from ?? firstDiscardable(state)), key, () => {
      if (from === undefined) pinning.moveTo(pinning.freshVersion);
    });
  }

  /** What `recordMore` records is in the same commit. */
  rewind(rewind: Rewind, key: string, recordMore: () => void): void {
    const { storage, runner, guard } = this.#ports;
    const { horizon } = rewind;
    const tickets = carriedTickets(this.#loop.state, true);
    const keptOps = opIndex(this.#loop.state, horizon);
    this.#halt(this.#cancellation("it was restarted"));
    guard.forget();
    this.#ports.ends.afterRestart(horizon);
    storage.rewrite(() => storage.log.rewind(rewind));
    this.#loop.record({ type: "restarted", key });
    for (const ticket of tickets) this.#loop.record(ticket);
    recordMore();
    runner.halt(keptOps > 0 ? this.#loop.state.deliveries.filter(({ seq }) => seq < horizon).length + 1 : 0);
    for (const name of storage.streams.names()) if (!name.startsWith(VALUE_STREAM_PREFIX)) storage.streams.reopen(name);
    storage.commit();
  }

  /** Drops the run's data at once. A stub of a log stays until the index and other runs have been told. */
  delete(key: string): void {
    const { header } = this.#loop.state;
    this.#halt(this.#cancellation("it was deleted"));
    this.#ports.guard.forget();
    this.begin({ header, attributes: {}, input: undefined, carried: forwardings(this.#loop, []) });
    this.expire(key);
    this.#ports.storage.commit();
  }

  /** Leaves the rows to go all at once when the storage is destroyed, since deleting each would be billed. */
  expire(key?: string): void {
    this.#loop.record({ type: "deleted", key });
    this.#ports.ends.afterEnd({ keepShared: false });
  }

  /** Stops the code and every attempt. With a reason, their signals are aborted. */
  #halt(reason?: unknown): void {
    this.#ports.runner.halt();
    this.#ports.attempts.abandonAll(reason);
  }

  #cancellation(reason: string | undefined): Error {
    return new WorkflowRunCancelledError(this.#loop.state.header.runId, reason);
  }
}
