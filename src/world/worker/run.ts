import { movedTo } from "../../engine/outbox/home.ts";
import type { IndexHome, Meta, Notice } from "../../engine/ports.ts";
import { Alarm } from "../../engine/storage/alarm.ts";
import { orCrash } from "../../engine/storage/or-crash.ts";
import { Streams } from "../../engine/storage/streams.ts";
import { Waiters } from "../../engine/waiters.ts";
import type { Core, Ports } from "./core.ts";
import { type Entry, type Fact, WORLD_FORMAT } from "./entries.ts";
import { Log } from "./log.ts";
import type { Post } from "./post.ts";
import { MessageQueue } from "./queue.ts";
import { isOver, type State, versionAt } from "./state.ts";
import { Tokens } from "./tokens.ts";
import { TOMBSTONE_MS, Upkeep } from "./upkeep.ts";

/** One run of a World, in its object. It executes nothing: it records, and delivers its messages to the app. */
export class WorldRun implements Core {
  readonly ports: Ports;
  readonly log: Log;
  readonly state: State;
  readonly streams: Streams;
  readonly waiters: Waiters;
  readonly tokens: Tokens;
  readonly queue: MessageQueue;
  readonly #upkeep: Upkeep;
  readonly #alarm: Alarm;
  #meta: Meta | undefined;
  #isDestroyed = false;

  constructor(ports: Ports, meta: Meta | undefined, post: Post) {
    const { store, clock } = ports;
    this.ports = ports;
    this.#meta = meta;
    this.log = new Log(store, meta !== undefined);
    this.state = this.log.state;
    this.streams = new Streams(store, clock, () => this.commit());
    this.waiters = new Waiters(clock);
    this.tokens = new Tokens(this);
    this.queue = new MessageQueue(this, post);
    this.#alarm = new Alarm(store, clock);
    this.#upkeep = new Upkeep(this, {
      reported: () => this.#meta?.reported ?? 0,
      setReported: (reported) => this.#changeMeta({ reported }),
      liveClaims: () => this.tokens.liveClaims(),
      erase: () => this.erase(),
      destroy: () => this.#destroy(),
    });
  }

  get isStored(): boolean {
    return this.state.lastSeq > 0 && !this.#isDestroyed;
  }

  get isDestroyed(): boolean {
    return this.#isDestroyed;
  }

  get home(): IndexHome {
    const { runId = "", createdAt = 0, shard = 1 } = this.state.run ?? this.state.deleted ?? {};
    const meta = (): Meta | undefined => this.#meta;
    return {
      runId,
      createdAt,
      get shards() {
        return meta()?.shards ?? [shard];
      },
      change: (shards) => this.#changeMeta({ shards }),
    };
  }

  /** Returns whether it will report to that database. A report on its way to the old one would pass for that one. */
  relist(shard: number): boolean {
    if (this.#upkeep.isBusy) return false;
    this.#changeMeta({ shards: movedTo(shard, [...this.home.shards, 1]), reported: 0 });
    this.commit();
    return true;
  }

  record(fact: Fact, payloads?: Record<string, Uint8Array>): Entry {
    return this.log.append(fact, this.ports.clock.now(), payloads);
  }

  commit(): void {
    if (!this.isStored) return;
    const tasks = orCrash(this.ports, () => {
      const due = [...this.queue.admit(), ...this.#upkeep.admit()];
      if (!this.#meta) this.#changeMeta({});
      this.#purgeIfAsked();
      this.log.flush();
      this.streams.flush();
      const at = Math.min(this.queue.dueAt(), this.#upkeep.dueAt());
      // Setting the alarm is a write, so while work goes on it is left to come early.
      if (this.queue.isBusy || this.#upkeep.isBusy) this.#alarm.bringForward(at);
      else this.#alarm.moveTo(at);
      return due;
    });
    this.waiters.check();
    for (const task of tasks) this.ports.detach(task);
  }

  onAlarm(scheduledAt: number | undefined): void {
    this.#alarm.fired(scheduledAt);
    this.queue.onAlarm();
    this.commit();
  }

  /** Removes all but a note that the run is gone. A commit must follow at once. */
  erase(): void {
    const { run, lastSeq } = this.state;
    if (!run) return;
    const until = (run.completedAt ?? Math.floor(this.ports.clock.now())) + TOMBSTONE_MS;
    orCrash(this.ports, () => this.#dropData(() => this.log.clear()));
    const { runId, createdAt, shard } = run;
    this.record({ type: "deleted", runId, createdAt, shard, version: versionAt(run, lastSeq + 1), until });
  }

  notify(notice: Notice): void {
    const { runId = this.state.deleted?.runId ?? "", workflowName = "", createdAt = 0 } = this.state.run ?? {};
    const unused = { idBase: 0, requestId: "", retention: { success: null, error: null } };
    this.ports.notify({ runId, workflow: workflowName, style: "world", createdAt, ...unused }, notice);
  }

  /** `start(workflow, args, { experimental_retention: 0 })` sets this attribute. */
  #purgeIfAsked(): void {
    const { run } = this.state;
    if (!run || !isOver(this.state) || run.attributes.$retention !== "0" || run.expiredAt !== undefined) return;
    this.#dropData(() => this.log.dropPayloads());
    this.record({ type: "purged" });
  }

  #dropData(fromLog: () => void): void {
    fromLog();
    this.streams.deleteAll();
  }

  #changeMeta(changes: Partial<Meta>): void {
    this.#meta = { format: WORLD_FORMAT, reported: 0, ...this.#meta, ...changes };
    orCrash(this.ports, () => this.ports.store.writeMeta(this.#meta as Meta));
  }

  async #destroy(): Promise<void> {
    // Only in memory, for the calls that are still waiting.
    this.record({ type: "deleted", runId: "", createdAt: 0, version: 0, until: 0 });
    this.#isDestroyed = true;
    this.waiters.check();
    await this.ports.store.destroy();
  }
}
