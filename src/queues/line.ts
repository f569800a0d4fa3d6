import type { Limit } from "../journal/entries.ts";
import type { Holder, QueueHost, QueueRecord, Rate, Waiter } from "./ports.ts";

type Ports = Pick<QueueHost, "queueStore" | "declared">;

/** So that lifting a limit from a long line takes many short turns. */
const MOST_GRANTS = 1000;

/** One rate that breaks none of these: 10 a second and 100 an hour make 10 in six minutes. */
export function strictestOf(rates: Rate[]): Rate | undefined {
  if (rates.length <= 1) return rates[0];
  const limit = Math.min(...rates.map((rate) => rate.limit));
  const periods = rates.flatMap((rate) => (rate.perMs ? Math.ceil(rate.perMs / Math.floor(rate.limit / limit)) : []));
  return { limit, perMs: periods.length > 0 ? Math.max(...periods) : undefined };
}

/** Who holds a queue's places, and who waits for one. It only keeps the books, and writes each change at once. */
export class Line {
  readonly holders: Map<string, Holder>;
  record: QueueRecord;
  rate: Rate;
  readonly #ports: Ports;
  #written: QueueRecord | undefined;

  constructor(ports: Ports, stored: QueueRecord | undefined, limit: Limit) {
    this.#ports = ports;
    this.#written = stored;
    this.record = stored ?? { limit, sources: [], arrivals: 0, waiting: 0 };
    this.rate = this.record.limit;
    this.holders = new Map(ports.queueStore.readHolders().map((holder) => [holder.ticket, holder]));
  }

  /** The newest code has the last word, since a run on an older version would bring an older limit back. */
  refreshRate(): void {
    const { limit, sources } = this.record;
    const declared = sources.map((source) => this.#ports.declared(source, limit));
    const strictest = strictestOf(declared.flatMap((rate) => rate ?? []));
    const isRemoved = declared.length > 0 && declared.every((rate) => rate === null) && limit.source !== undefined;
    this.rate = strictest ?? (isRemoved ? { limit: Number.POSITIVE_INFINITY } : limit);
  }

  get isEmpty(): boolean {
    return this.holders.size === 0 && this.record.waiting === 0;
  }

  get room(): number {
    return this.rate.limit - this.holders.size;
  }

  /** Every place is held by something that waits for one who is in the line. */
  get isDeadlocked(): boolean {
    const isStuck = ({ awaits }: Holder): boolean => awaits !== undefined && this.#ports.queueStore.hasWaiter(awaits);
    return (
      this.record.waiting > 0 && this.rate.perMs === undefined && this.room <= 0 && this.holders.values().every(isStuck)
    );
  }

  change(changes: Partial<QueueRecord>): void {
    this.record = { ...this.record, ...changes };
  }

  learn(limit: Limit, isNewest: boolean): void {
    const { sources } = this.record;
    if (limit.source !== undefined && !sources.includes(limit.source))
      this.change({ sources: [...sources, limit.source] });
    if (isNewest && JSON.stringify(limit) !== JSON.stringify(this.record.limit)) this.change({ limit });
    this.refreshRate();
  }

  /** Does nothing for a ticket that is known. One that finds room and no line is a holder at once. */
  join(waiter: Omit<Waiter, "arrival">, checkAt: number): void {
    const { queueStore } = this.#ports;
    const { ticket, runId, holder, since } = waiter;
    const { arrivals, waiting } = this.record;
    if (this.holders.has(ticket) || (waiting > 0 && queueStore.hasWaiter(ticket))) return;
    if (waiting === 0 && this.room > 0) {
      this.hold({ ticket, runId, holder, since, checkAt });
      return;
    }
    queueStore.addWaiter({ ...waiter, arrival: arrivals });
    this.change({ arrivals: arrivals + 1, waiting: waiting + 1 });
  }

  hold(holder: Holder): void {
    this.holders.set(holder.ticket, holder);
    this.#ports.queueStore.writeHolder(holder);
  }

  /** With `usedAt`, a throttle's place stays taken for its period from then. */
  leave(ticket: string, usedAt?: number): void {
    const { queueStore } = this.#ports;
    const holder = this.holders.get(ticket);
    if (holder?.usedAt !== undefined) return;
    if (holder && usedAt !== undefined) this.hold({ ...holder, checkAt: undefined, usedAt });
    else if (holder) this.#free(ticket);
    else if (this.record.waiting > 0 && queueStore.hasWaiter(ticket)) this.#removeWaiter(ticket);
  }

  /** Frees the places whose period is over, and fills all that are free. `checkAtOf` says when each run must be told. */
  advance(now: number, checkAtOf: (runId: string) => number): void {
    const { perMs = 0 } = this.rate;
    for (const { ticket, usedAt } of this.holders.values())
      if (usedAt !== undefined && usedAt + perMs <= now) this.#free(ticket);
    const count = Math.min(this.room, this.record.waiting, MOST_GRANTS);
    const next = count > 0 ? this.#ports.queueStore.firstWaiters(count) : [];
    // A count that was too high would keep the alarm firing for ever.
    if (next.length < count) this.change({ waiting: next.length });
    for (const { ticket, runId, holder } of next) {
      this.#removeWaiter(ticket);
      this.hold({ ticket, runId, holder, since: now, checkAt: checkAtOf(runId) });
    }
  }

  /** Writes the record, if it has changed. */
  save(): void {
    if (this.record !== this.#written) this.#ports.queueStore.writeRecord(this.record);
    this.#written = this.record;
  }

  #free(ticket: string): void {
    this.holders.delete(ticket);
    this.#ports.queueStore.deleteHolder(ticket);
  }

  #removeWaiter(ticket: string): void {
    this.#ports.queueStore.deleteWaiter(ticket);
    this.change({ waiting: this.record.waiting - 1 });
  }
}
