// Which databases have room for runs, as far as this isolate has seen. A wrong guess costs a retry, and loses nothing.
import { messageOf } from "../codec/errors.ts";
import { capacityFor, FULLNESS } from "../codec/index-space.ts";
import { realNow, realRandomBytes } from "../scope/natives.ts";

const MEMORY_MS = 60_000;
/** With this many, the first is left to the tokens and queues, which only it can hold. */
const FIRST_IS_SPARED_FROM = 5;

interface Sighting {
  bytes: number;
  failedAt: number;
}

const sightings = new WeakMap<D1Database, Sighting>();

function sightingOf(database: D1Database): Sighting {
  const sighting = sightings.get(database) ?? { bytes: 0, failedAt: Number.NEGATIVE_INFINITY };
  sightings.set(database, sighting);
  return sighting;
}

/** D1 marks these by message alone. */
export const isFullError = (error: unknown): boolean =>
  /SQLITE_FULL|disk is full|maximum DB size/i.test(messageOf(error));

/** The database is full, or the whole account may write no more. */
export const isWriteRefused = (error: unknown): boolean =>
  isFullError(error) || /exceeded .*(storage|write) limit/i.test(messageOf(error));

export function noteSize(database: D1Database, bytes: number | undefined): void {
  if (bytes !== undefined) sightingOf(database).bytes = bytes;
}

export function noteFailure(database: D1Database): void {
  sightingOf(database).failedAt = realNow();
}

/** Whether each is near its limit. */
export function crowding(databases: D1Database[]): boolean[] {
  const sizes = databases.map((database) => sightingOf(database).bytes);
  const most = capacityFor(sizes) * FULLNESS.crowded;
  return sizes.map((bytes) => bytes >= most);
}

/** Any of those that are in the best state. Gives nothing if all have failed lately. */
export function shardWithRoom(databases: D1Database[]): number | undefined {
  const isCrowded = crowding(databases);
  const shards = databases.flatMap((database, at) =>
    realNow() - sightingOf(database).failedAt < MEMORY_MS ? [] : at + 1,
  );
  const roomy = shards.filter((shard) => !isCrowded[shard - 1]);
  const usual = roomy.filter((shard) => shard > 1 || databases.length < FIRST_IS_SPARED_FROM);
  const best = [usual, roomy, shards].find(({ length }) => length > 0);
  return best?.[new DataView(realRandomBytes(4).buffer).getUint32(0) % best.length];
}
