import { encodeThrown } from "../codec/value.ts";
import { NEVER, WATCHDOG_MS } from "../engine/duties.ts";
import type { QueueView, Reply, RequestOf, ResultOf } from "../engine/protocol.ts";
import { Alarm } from "../engine/storage/alarm.ts";
import { orCrash } from "../engine/storage/or-crash.ts";
import type { Limit } from "../journal/entries.ts";
import { queueIdOf } from "../journal/tickets.ts";
import { admitStart } from "./gate.ts";
import { Line } from "./line.ts";
import { OpenCalls } from "./open-calls.ts";
import type { Holder, QueueHost } from "./ports.ts";

/** A place that was granted in a reply is given back long before this, unless the request was a stray repeat. */
const AUDIT_MS = 10 * 60_000;
/** While others wait, a place that may be nobody's is asked about sooner. */
const CONTENDED_AUDIT_MS = 10_000;
/** A queue that is empty again by then never reaches the index. */
const LISTING_MS = 500;
/** Steps in sequence would otherwise make and delete the storage each time. */
const LINGER_MS = 10_000;
const RETRY_MS = { least: 250, most: 60_000 };
const RUNS_AT_ONCE = 128;
const SHOWN = 20;
const INDEX = "index";

/**
 * The places of one limit and key. A place is taken back only when its run says so, so none can expire under live
 * work. Runs are told of their places from the alarm, which keeps a line of runs from becoming a chain of calls.
 */
export class Queue {
  readonly #host: QueueHost;
  readonly #alarm: Alarm;
  readonly #openCalls: OpenCalls;
  #line: Line | undefined;
  /** By run, or for the index: the calls that are out or have failed, and when each may be made again. */
  readonly #calls = new Map<string, { retryAt: number; failures: number; isOut: boolean }>();
  #loadedAt: number;
  #emptyAt: number | undefined;
  #starts: Promise<unknown> = Promise.resolve();
  #startsUnderWay = 0;

  constructor(host: QueueHost) {
    const stored = host.queueStore.readRecord();
    this.#host = host;
    this.#alarm = new Alarm(host.store, host.clock);
    this.#openCalls = new OpenCalls(host.clock);
    this.#line = stored && new Line(host, stored, stored.limit);
    this.#loadedAt = stored ? 0 : host.clock.now();
    host.observeQueue?.(
      () => this.#startsUnderWay > 0 || !this.#openCalls.isEmpty || this.#calls.values().some(({ isOut }) => isOut),
    );
  }

  async call(method: string, request: unknown): Promise<Reply> {
    try {
      if (method === "exchange") return { value: await this.#exchange(request as RequestOf<"exchange">) };
      if (method === "enter") return { value: await this.#enter(request as RequestOf<"enter">) };
      return method === "describeQueue" ? { value: this.#describe() } : { unknownMethod: true };
    } catch (error) {
      return { error: encodeThrown(error, { isFailure: false }) };
    }
  }

  alarm(scheduledAt: number | undefined): void {
    const line = this.#line;
    const now = this.#host.clock.now();
    this.#alarm.fired(scheduledAt);
    if (!line) return;
    orCrash(this.#host, () => {
      line.refreshRate();
      this.#advance(line, now);
      if (this.#forgetAt(line) <= now) this.#forget(line);
      else this.#tell(line, now);
      if (this.#line) this.#commit(line);
    });
  }

  #open(limit: Limit): Line {
    if (!this.#line) this.#loadedAt = this.#host.clock.now();
    this.#line ??= new Line(this.#host, undefined, limit);
    return this.#line;
  }

  /** Fills the free places. A run hears of its own in a reply if it is waiting for one, and otherwise from the alarm. */
  #advance(line: Line, now: number, caller?: string): void {
    line.advance(now, (runId) => (this.#openCalls.answer(runId) || runId === caller ? now + AUDIT_MS : now));
  }

  async #exchange(request: RequestOf<"exchange">): Promise<ResultOf<"exchange">> {
    const { runId, asks, awaitedBy } = request;
    const line = this.#open(request.limit);
    orCrash(this.#host, () => this.#book(line, request));
    if (this.#isWorthWaiting(line, request)) await this.#openCalls.keep(runId);
    const asked = new Set(asks.map(({ ticket }) => ticket));
    const isNews = (holder: Holder): boolean =>
      holder.runId === runId && (holder.checkAt !== undefined || asked.has(holder.ticket));
    const granted = [...line.holders.values()].filter(isNews).map(({ ticket }) => ticket);
    return { granted, isDeadlocked: (awaitedBy.length > 0 && asks.length > 0 && line.isDeadlocked) || undefined };
  }

  #book(line: Line, { runId, limit, isNewest, priority, asks, leaves, awaitedBy }: RequestOf<"exchange">): void {
    const now = this.#host.clock.now();
    line.learn(limit, isNewest);
    for (const { ticket, isUsed } of leaves) {
      const holder = line.holders.get(ticket);
      if (holder && !isUsed) this.#openCalls.noteReturn(holder.since, now);
      line.leave(ticket, isUsed && now);
    }
    for (const ask of asks) line.join({ ...ask, runId, priority, since: now }, now + AUDIT_MS);
    this.#advance(line, now, runId);
    const awaits = asks.find(({ ticket }) => !line.holders.has(ticket))?.ticket;
    for (const holder of awaits ? line.holders.values() : []) {
      if (awaitedBy.includes(holder.holder)) line.hold({ ...holder, awaits });
    }
    this.#commit(line);
  }

  /** A run makes one call at a time, so one that has a place to give back is not kept. Nor is a start held up. */
  #isWorthWaiting(line: Line, { runId, asks }: RequestOf<"exchange">): boolean {
    if (asks.length === 0 || asks.some(({ holder }) => holder === runId)) return false;
    if (!this.#openCalls.isTurnNear(line.record.waiting, this.#host.clock.now())) return false;
    return line.holders.values().every((holder) => holder.runId !== runId);
  }

  async #enter(request: RequestOf<"enter">): Promise<ResultOf<"enter">> {
    const { connect, clock } = this.#host;
    const { kind, name, key } = request.gate;
    const line = this.#open({ kind, name, key, limit: 1 });
    const commit = (): void => orCrash(this.#host, () => this.#commit(line));
    const ports = { line, connect, clock, commit, auditAt: () => clock.now() + AUDIT_MS };
    const admitted = this.#starts.then(() => admitStart(ports, request));
    this.#starts = admitted.catch(() => {});
    this.#startsUnderWay++;
    try {
      return await admitted;
    } finally {
      this.#startsUnderWay--;
      commit();
    }
  }

  /** Being looked at is also how a queue that nobody calls learns of a new limit. */
  #describe(): QueueView | undefined {
    const line = this.#line;
    if (!line) return undefined;
    const now = this.#host.clock.now();
    orCrash(this.#host, () => {
      line.refreshRate();
      this.#advance(line, now);
      this.#commit(line);
    });
    if (line.isEmpty) return undefined;
    const { kind, name, key } = line.record.limit;
    const { limit, perMs } = line.rate;
    return {
      kind,
      name,
      key,
      limit: Number.isFinite(limit) ? limit : undefined,
      perMs,
      holding: line.holders.size,
      waiting: line.record.waiting,
      holders: [...line.holders.values().take(SHOWN)].map(({ runId, since }) => ({ runId, since })),
      next: this.#host.queueStore.firstWaiters(SHOWN).map(({ runId, since, priority }) => ({ runId, since, priority })),
      isDeadlocked: line.isDeadlocked,
    };
  }

  #checkAt({ record }: Line, { checkAt = NEVER, since, runId }: Holder): number {
    const dueAt = record.waiting > 0 && checkAt < NEVER ? Math.min(checkAt, since + CONTENDED_AUDIT_MS) : checkAt;
    return Math.max(dueAt, this.#calls.get(runId)?.retryAt ?? 0);
  }

  #listAt({ record, isEmpty }: Line): number {
    return record.isListed || isEmpty
      ? NEVER
      : Math.max(this.#loadedAt + LISTING_MS, this.#calls.get(INDEX)?.retryAt ?? 0);
  }

  #forgetAt({ record, isEmpty }: Line): number {
    if (!isEmpty || this.#startsUnderWay > 0) return NEVER;
    const remembered = Math.max(record.pending?.until ?? 0, record.starts?.at(-1)?.[2] ?? 0);
    return Math.max((this.#emptyAt ?? 0) + LINGER_MS, remembered, this.#calls.get(INDEX)?.retryAt ?? 0);
  }

  /** Writes the record, and arms the alarm for the earliest thing that is owed. */
  #commit(line: Line): void {
    const now = this.#host.clock.now();
    const { waiting } = line.record;
    const { perMs = 0 } = line.rate;
    this.#emptyAt = line.isEmpty ? (this.#emptyAt ?? now) : undefined;
    let next = Math.min(this.#listAt(line), this.#forgetAt(line), waiting > 0 && line.room > 0 ? now : NEVER);
    const freeAt: number[] = [];
    for (const holder of line.holders.values()) {
      if (holder.usedAt === undefined) next = Math.min(next, this.#checkAt(line, holder));
      else freeAt.push(holder.usedAt + perMs);
    }
    // With nobody waiting, one alarm clears them all.
    if (freeAt.length > 0)
      next = Math.min(
        next,
        freeAt.reduce((a, b) => (waiting > 0 ? Math.min(a, b) : Math.max(a, b))),
      );
    line.save();
    this.#alarm.bringForward(this.#startsUnderWay > 0 ? Math.min(next, now + WATCHDOG_MS) : next);
  }

  /** Offers places to the runs that may not know of them. */
  #tell(line: Line, now: number): void {
    const due = [...line.holders.values()].filter((holder) => this.#checkAt(line, holder) <= now);
    for (const [runId, holders] of [...Map.groupBy(due, ({ runId }) => runId)].slice(0, RUNS_AT_ONCE)) {
      this.#send(runId, async () => {
        const tickets = holders.map(({ ticket }) => ticket);
        const declined = (await this.#host.connect(runId)("grant", { tickets }))?.declined ?? tickets;
        // The answer says nothing of a place that has changed hands since.
        const unchanged = holders.filter((holder) => this.#line?.holders.get(holder.ticket) === holder);
        orCrash(this.#host, () => {
          for (const holder of unchanged) {
            if (declined.includes(holder.ticket)) line.leave(holder.ticket);
            else line.hold({ ...holder, checkAt: undefined });
          }
        });
      });
    }
    if (this.#listAt(line) > now) return;
    this.#send(INDEX, async () => {
      await this.#host.queueIndex.listQueue(queueIdOf(line.record.limit));
      line.change({ isListed: true });
    });
  }

  #forget(line: Line): void {
    if (line.record.isListed) {
      this.#send(INDEX, async () => {
        await this.#host.queueIndex.unlistQueue(queueIdOf(line.record.limit));
        line.change({ isListed: undefined });
      });
      return;
    }
    this.#line = undefined;
    this.#emptyAt = undefined;
    this.#host.queueStore.forget();
    this.#host.store.destroy().catch(this.#host.crash);
  }

  #send(name: string, call: () => Promise<void>): void {
    const { clock, detach } = this.#host;
    const failures = this.#calls.get(name)?.failures ?? 0;
    this.#calls.set(name, { retryAt: clock.now() + WATCHDOG_MS, failures, isOut: true });
    detach(async () => {
      const isDone = await call().then(
        () => true,
        () => false,
      );
      const retryAt = clock.now() + Math.min(RETRY_MS.least * 2 ** failures, RETRY_MS.most);
      if (isDone) this.#calls.delete(name);
      else this.#calls.set(name, { retryAt, failures: failures + 1, isOut: false });
      if (this.#line) this.#commit(this.#line);
    });
  }
}
