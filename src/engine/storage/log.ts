import { notFound } from "../../codec/errors.ts";
import type { Encoded } from "../../codec/value.ts";
import type { Entry, Fact, Value } from "../../journal/entries.ts";
import { fold } from "../../journal/fold.ts";
import type { Rewind } from "../../journal/rewind.ts";
import { isOver, type RunState, type WaitOp } from "../../journal/state.ts";
import type { Clock, Store } from "../ports.ts";

const VALUE_SHELF = 0;
/** With the one entry that passes it, a row stays far below the platform's 2 MB. */
const ROW_CHARACTERS = 128 * 1024;
/** Room for several pages, since a view reads a step's input and its result, which may lie far apart. */
const CACHE_CHARACTERS = 1024 * 1024;
/** About what an entry comes to without its value. */
const ENTRY_CHARACTERS = 64;
const BACKLOG_BYTES = 4 * 1024 * 1024;
const PAGE_CHARACTERS = 64 * 1024;

const parseRow = (text: string): Entry[] => JSON.parse(text);
const blobKeys = (values: (Value | undefined)[]): number[] =>
  values.flatMap((value) => (typeof value === "object" ? [value.blob] : []));

/** A run's entries and their fold. Appending changes memory at once; `flush` writes what has gathered as one row. */
export class Log {
  #state: RunState | undefined;
  readonly #store: Store;
  readonly #clock: Clock;
  #nextSeq = 1;
  #unwritten = new Map<number, Entry>();
  #unwrittenBytes = 0;
  #unwrittenBlobs = new Map<number, Uint8Array>();
  /** Entries lately written or read, so that a delivery rarely needs a query. */
  #cache = new Map<number, Entry>();
  #cachedCharacters = 0;

  constructor(store: Store, clock: Clock) {
    this.#store = store;
    this.#clock = clock;
    this.#refold();
  }

  get exists(): boolean {
    return this.#state !== undefined;
  }

  get state(): RunState {
    if (!this.#state) throw new Error("The run has no log yet.");
    return this.#state;
  }

  /** What has gathered should be written now, before it outgrows the isolate's memory. */
  get isBacklogged(): boolean {
    return this.#unwrittenBytes > BACKLOG_BYTES;
  }

  append(fact: Fact, value?: Encoded | Value, now = this.#clock.now()): Entry {
    const seq = this.#nextSeq++;
    const at = Math.max(now, this.#state?.lastAt ?? 0);
    if (value instanceof Uint8Array) this.#unwrittenBlobs.set(seq, value);
    if (typeof value === "string" || value instanceof Uint8Array) this.#unwrittenBytes += value.length;
    const entry: Entry = { ...fact, seq, at, value: value instanceof Uint8Array ? { blob: seq } : value };
    this.#state = fold(this.#state, entry);
    this.#unwritten.set(seq, entry);
    return entry;
  }

  /** Moves the end of a wait that has not been written yet. One that has is left as it is. */
  postpone(wait: WaitOp, ms: number): void {
    const entry = this.#unwritten.get(wait.seq);
    if (entry?.type !== "wait" || wait.endSeq !== undefined) return;
    entry.until += ms;
    wait.until += ms;
  }

  /** Returns whether there was anything to write. */
  flush(): boolean {
    if (this.#unwritten.size === 0) return false;
    for (const [key, bytes] of this.#unwrittenBlobs) this.#store.putBlob(VALUE_SHELF, { key, bytes });
    this.#write(this.#unwritten.values());
    this.#unwritten.clear();
    this.#unwrittenBlobs.clear();
    this.#unwrittenBytes = 0;
    return true;
  }

  read(seq: number): Entry {
    const entry = this.#unwritten.get(seq) ?? this.#cache.get(seq) ?? this.#readPage(seq);
    if (!entry) throw new Error(`The run's log is damaged: entry ${seq} is missing.`);
    return entry;
  }

  load(value: Value): Encoded;
  load(value: Value | undefined): Encoded | undefined;
  load(value: Value | undefined): Encoded | undefined {
    if (typeof value !== "object") return value;
    const bytes = this.#unwrittenBlobs.get(value.blob) ?? this.#store.readBlob(VALUE_SHELF, value.blob);
    if (!bytes) throw notFound("That value is no longer in the run's log.");
    return bytes;
  }

  valueAt(seq: number | undefined): Encoded | undefined {
    return seq === undefined ? undefined : this.load(this.read(seq).value);
  }

  /** The written entries from `seq` on. */
  *forwardsFrom(seq: number): Generator<Entry> {
    for (const row of this.#store.rowsFrom(seq)) {
      for (const entry of parseRow(row)) if (entry.seq >= seq) yield entry;
    }
  }

  /** The written entries from `seq` back to the first. */
  *backwardsFrom(seq: number): Generator<Entry> {
    const [holding] = this.#store.rowsFrom(seq);
    for (let row = holding ?? this.#store.rowBefore(seq); row !== undefined; ) {
      const entries = parseRow(row).reverse();
      for (const entry of entries) if (entry.seq <= seq) yield entry;
      row = this.#store.rowBefore(entries.at(-1)?.seq ?? 0);
    }
  }

  /** Drops or revises the entries from `cut` on. Sequence numbers are never used again. */
  rewind({ cut, revise }: Rewind): void {
    const kept: Entry[] = [];
    for (const row of this.#store.rowsFrom(cut)) {
      for (const entry of parseRow(row)) {
        const revised = entry.seq < cut ? entry : revise(entry);
        if (revised) kept.push(revised);
      }
    }
    this.#store.deleteRowsFrom(cut);
    this.#store.deleteBlobsFrom(VALUE_SHELF, cut, blobKeys(kept.map((entry) => entry.value)));
    this.#forget();
    this.#write(kept);
    this.#refold();
  }

  /** Empties the log for a new "created" entry, keeping the blobs of the values that will be appended again. */
  clear(keep: (Value | undefined)[]): void {
    this.#store.deleteRowsFrom(1);
    this.#store.deleteBlobsFrom(VALUE_SHELF, 1, blobKeys(keep));
    this.#forget();
  }

  #refold(): void {
    this.#state = undefined;
    for (const entry of this.forwardsFrom(1)) {
      this.#state = fold(this.#state, entry);
      this.#nextSeq = Math.max(this.#nextSeq, entry.seq + 1);
      if (entry.type === "done") this.#keepForReplay(entry);
    }
    // No replay is coming, and a list can load many finished runs into one isolate.
    if (this.#state && isOver(this.#state)) this.#forget();
  }

  /** Saves a replay from reading the first results again. It leaves room for the write that comes before it. */
  #keepForReplay(entry: Entry): void {
    if (this.#cachedCharacters > CACHE_CHARACTERS - ROW_CHARACTERS) return;
    this.#cache.set(entry.seq, entry);
    this.#cachedCharacters += ENTRY_CHARACTERS + (typeof entry.value === "string" ? entry.value.length : 0);
  }

  #write(entries: Iterable<Entry>): void {
    if (this.#cachedCharacters > CACHE_CHARACTERS) this.#forget();
    let text = "";
    let lastSeq = 0;
    const writeRow = (): void => {
      this.#store.appendRow(lastSeq, `[${text}]`);
      this.#cachedCharacters += text.length;
      text = "";
    };
    for (const entry of entries) {
      if (text.length > ROW_CHARACTERS) writeRow();
      text += (text && ",") + JSON.stringify(entry);
      lastSeq = entry.seq;
      if (this.#cachedCharacters <= CACHE_CHARACTERS) this.#cache.set(entry.seq, entry);
    }
    if (text) writeRow();
  }

  #readPage(seq: number): Entry | undefined {
    if (this.#cachedCharacters > CACHE_CHARACTERS) this.#forget();
    const budget = this.#cachedCharacters + PAGE_CHARACTERS;
    for (const row of this.#store.rowsFrom(seq)) {
      for (const entry of parseRow(row)) this.#cache.set(entry.seq, entry);
      this.#cachedCharacters += row.length;
      if (this.#cachedCharacters > budget) break;
    }
    return this.#cache.get(seq);
  }

  #forget(): void {
    this.#cache = new Map();
    this.#cachedCharacters = 0;
  }
}
