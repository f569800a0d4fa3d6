import { concat } from "../codec/bytes.ts";
import type { Blob, Meta, Store, StreamRecord } from "../engine/ports.ts";

/** Half of the platform's limit on a row. */
const PART_BYTES = 1024 * 1024;
const ROWS_OF_ANY_SIZE = 32;
const MOST_ROWS_PER_QUERY = 512;
const PAGE_CHARACTERS = 4 * 1024 * 1024;
const MOST_PARTS_PER_QUERY = 8;
const META_SEQ = 0;

// No secondary indexes: each entry in one is billed as a row written. Each table is made when it is first written to.
const TABLES = {
  log: "(seq INTEGER PRIMARY KEY, entries TEXT NOT NULL)",
  blobs:
    "(shelf INTEGER, key INTEGER, part INTEGER, bytes BLOB NOT NULL, PRIMARY KEY (shelf, key, part)) WITHOUT ROWID",
  streams: "(shelf INTEGER PRIMARY KEY, record TEXT NOT NULL)",
};

type Table = keyof typeof TABLES;
type Binding = string | number | Uint8Array;

/** The part of an object's storage that the store uses. */
export interface ObjectStorage extends Pick<DurableObjectStorage, "setAlarm" | "deleteAlarm" | "sync" | "deleteAll"> {
  sql: { exec(query: string, ...bindings: Binding[]): { toArray(): unknown[] } };
}

export class SqliteStore implements Store {
  readonly #storage: ObjectStorage;
  #existing: Set<string> | undefined;

  constructor(storage: ObjectStorage) {
    this.#storage = storage;
  }

  get #tables(): Set<string> {
    const names = (): unknown[] => this.#storage.sql.exec("SELECT name FROM sqlite_master").toArray();
    this.#existing ??= new Set((names() as { name: string }[]).map(({ name }) => name));
    return this.#existing;
  }

  /** A table that does not exist has no rows to read or delete. */
  #query<Row>(table: Table, query: string, ...bindings: Binding[]): Row[] {
    return this.#tables.has(table) ? (this.#storage.sql.exec(query, ...bindings).toArray() as Row[]) : [];
  }

  #insert(table: Table, query: string, ...bindings: Binding[]): void {
    if (!this.#tables.has(table)) this.#storage.sql.exec(`CREATE TABLE ${table} ${TABLES[table]}`);
    this.#tables.add(table);
    this.#storage.sql.exec(query, ...bindings);
  }

  readMeta(): Meta | undefined {
    const [row] = this.#query<{ entries: string }>("log", "SELECT entries FROM log WHERE seq = ?", META_SEQ);
    return row && JSON.parse(row.entries);
  }

  writeMeta(meta: Meta): void {
    this.#insert("log", "INSERT OR REPLACE INTO log VALUES (?, ?)", META_SEQ, JSON.stringify(meta));
  }

  appendRow(seq: number, text: string): void {
    this.#insert("log", "INSERT INTO log VALUES (?, ?)", seq, text);
  }

  /** Many readers want only the first row or two, and a replay wants all. A large page takes only small rows. */
  *rowsFrom(seq: number): Generator<string> {
    const query =
      "SELECT seq, iif(length(entries) <= ?, entries, NULL) AS text FROM log WHERE seq >= ? ORDER BY seq LIMIT ?";
    for (let from = Math.max(seq, META_SEQ + 1), limit = 2; ; ) {
      const longest = limit > ROWS_OF_ANY_SIZE ? PAGE_CHARACTERS / limit : Number.MAX_SAFE_INTEGER;
      const rows = this.#query<{ seq: number; text: string | null }>("log", query, longest, from, limit);
      const whole = rows.findIndex(({ text }) => text === null);
      for (const row of whole < 0 ? rows : rows.slice(0, whole)) {
        from = row.seq + 1;
        yield row.text as string;
      }
      if (whole < 0 && rows.length < limit) return;
      limit = whole < 0 ? Math.min(limit * 4, MOST_ROWS_PER_QUERY) : ROWS_OF_ANY_SIZE;
    }
  }

  rowBefore(seq: number): string | undefined {
    const query = "SELECT entries FROM log WHERE seq > ? AND seq < ? ORDER BY seq DESC LIMIT 1";
    return this.#query<{ entries: string }>("log", query, META_SEQ, seq)[0]?.entries;
  }

  deleteRowsFrom(seq: number): void {
    this.#query("log", "DELETE FROM log WHERE seq >= ?", Math.max(seq, META_SEQ + 1));
  }

  putBlob(shelf: number, { key, bytes }: Blob): void {
    for (let part = 0; part === 0 || part * PART_BYTES < bytes.length; part++) {
      const piece = bytes.subarray(part * PART_BYTES, (part + 1) * PART_BYTES);
      this.#insert("blobs", "INSERT INTO blobs VALUES (?, ?, ?, ?)", shelf, key, part, piece);
    }
  }

  readBlob(shelf: number, key: number): Uint8Array | undefined {
    const query = "SELECT bytes FROM blobs WHERE shelf = ? AND key = ? ORDER BY part";
    const parts = this.#query<{ bytes: ArrayBuffer }>("blobs", query, shelf, key).map(
      ({ bytes }) => new Uint8Array(bytes),
    );
    return parts.length > 1 ? concat(parts) : parts[0];
  }

  *blobsFrom(shelf: number, first: number): Generator<Blob> {
    const query = "SELECT key, bytes FROM blobs WHERE shelf = ? AND key >= ? AND part = 0 ORDER BY key LIMIT ?";
    // Most readers want only the first blob or two.
    for (let from = first, limit = 2; ; limit = Math.min(limit * 2, MOST_PARTS_PER_QUERY)) {
      const rows = this.#query<{ key: number; bytes: ArrayBuffer }>("blobs", query, shelf, from, limit);
      for (const { key, bytes } of rows) {
        from = key + 1;
        yield { key, bytes: (bytes.byteLength === PART_BYTES && this.readBlob(shelf, key)) || new Uint8Array(bytes) };
      }
      if (rows.length < limit) return;
    }
  }

  lastBlobKey(shelf: number): number | undefined {
    const query = "SELECT key FROM blobs WHERE shelf = ? ORDER BY key DESC LIMIT 1";
    return this.#query<{ key: number }>("blobs", query, shelf)[0]?.key;
  }

  deleteBlobsFrom(shelf: number, key: number, except: number[]): void {
    const query = "DELETE FROM blobs WHERE shelf = ? AND key >= ? AND key NOT IN (SELECT value FROM json_each(?))";
    this.#query("blobs", query, shelf, key, JSON.stringify(except));
  }

  readStreams(): StreamRecord[] {
    return this.#query<{ record: string }>("streams", "SELECT record FROM streams ORDER BY shelf").map(({ record }) =>
      JSON.parse(record),
    );
  }

  writeStream(record: StreamRecord): void {
    this.#insert("streams", "INSERT OR REPLACE INTO streams VALUES (?, ?)", record.shelf, JSON.stringify(record));
  }

  deleteStreams(): void {
    this.#query("streams", "DELETE FROM streams");
    this.#query("blobs", "DELETE FROM blobs WHERE shelf > 0");
  }

  /** The runtime closes its output gate for any statement that could write, whether or not it does. */
  openTransaction(): void {
    this.#insert("log", "DELETE FROM log WHERE 0");
  }

  setAlarm(at: number | undefined): void {
    // If this write fails the object is reset, so there is nothing to await.
    void (at === undefined ? this.#storage.deleteAlarm() : this.#storage.setAlarm(at));
  }

  sync(): Promise<void> {
    return this.#storage.sync();
  }

  destroy(): Promise<void> {
    this.#existing = new Set();
    return this.#storage.deleteAll();
  }
}
