import { movedTo } from "../engine/outbox/home.ts";
import type { Claim, IndexHome, IndexReport, RunIndex } from "../engine/ports.ts";
import type { QueueIndex } from "../queues/ports.ts";
import { isFullError, shardWithRoom } from "./d1-room.ts";
import { removeRun, vacate, writeReport } from "./d1-rows.ts";
import type { Statement } from "./d1-schema.ts";
import { claimToken } from "./d1-tokens.ts";
import type { Tables } from "./database.ts";
import { type Databases, withShard } from "./shards.ts";

type Write = (tables: Tables) => Statement[];

/** The index as runs write to it. Every write can be repeated, and can arrive late, without harm. */
export class D1Index implements RunIndex, QueueIndex {
  readonly #databases: () => Databases;

  constructor(databases: () => Databases) {
    this.#databases = databases;
  }

  async #write(shard: number, write: Write): Promise<void> {
    await withShard(this.#databases(), shard, (tables) => tables.transact(...write(tables)));
  }

  #addToFirst<Result>(work: (tables: Tables) => Promise<Result>): Promise<Result> {
    return withShard(this.#databases(), 1, work, { needsRoom: true });
  }

  chooseShard(): number | undefined {
    try {
      const databases = this.#databases();
      const shard = databases.length > 1 ? shardWithRoom(databases) : 1;
      return shard === 1 ? undefined : shard;
    } catch {
      // A run can begin with no index at all, and its report will say what is missing.
      return undefined;
    }
  }

  /**
   * A run leaves a database only if that is full. One that is down may have taken the write, and cannot be cleared, so
   * the run waits for it.
   */
  async #writeHome(home: IndexHome, write: Write): Promise<void> {
    const [shard] = home.shards;
    try {
      await this.#write(shard, write);
    } catch (error) {
      const next = isFullError(error) ? shardWithRoom(this.#databases()) : undefined;
      if (next === undefined || next === shard) throw error;
      home.change(movedTo(next, home.shards));
      await this.#write(next, write);
    }
  }

  async #vacateOthers({ shards, runId, createdAt }: IndexHome, version: number, liveClaims: number[]): Promise<void> {
    const write: Write = (tables) => vacate(tables, { runId, createdAt }, version, liveClaims);
    await Promise.all(shards.slice(1).map((shard) => this.#write(shard, write)));
  }

  async report(report: IndexReport, home?: IndexHome): Promise<void> {
    const write: Write = (tables) => writeReport(tables, report);
    if (!home) return this.#write(1, write);
    await this.#writeHome(home, write);
    await this.#vacateOthers(home, report.version, report.liveClaims);
  }

  async remove(runId: string, version: number, home?: IndexHome): Promise<void> {
    await this.#write(home?.shards[0] ?? 1, (tables) => removeRun(tables, runId, version));
    if (home) await this.#vacateOthers(home, version, []);
  }

  async listQueue(id: string): Promise<void> {
    await this.#addToFirst((tables) => tables.transact(["INSERT OR IGNORE INTO workflow_queues VALUES (?)", id]));
  }

  unlistQueue(id: string): Promise<void> {
    return this.#write(1, () => [["DELETE FROM workflow_queues WHERE id = ?", id]]);
  }

  /** Every build looks for a token in the first database, so no set of databases can let two runs hold one. */
  async claim(token: string, claim: Claim, replacing?: Claim, home?: IndexHome): Promise<Claim> {
    if (home && !home.shards.includes(1)) home.change([...home.shards, 1]);
    return this.#addToFirst((tables) => claimToken(tables, token, claim, replacing));
  }
}
