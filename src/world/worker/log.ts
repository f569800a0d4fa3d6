import { fromBase64, toBase64 } from "../../codec/bytes.ts";
import { notFound } from "../../codec/errors.ts";
import type { Store } from "../../engine/ports.ts";
import type { Entry, EventEntry, Fact, Stored } from "./entries.ts";
import { fold } from "./fold.ts";
import { emptyState, type State } from "./state.ts";

/** A larger payload gets a blob, and so a row, of its own. */
const INLINE_BYTES = 4096;
const ROW_CHARACTERS = 128 * 1024;
const PAYLOAD_SHELF = 0;
const RECENT_ENTRIES = 32;

export const sizeOf = (stored: Stored): number => (typeof stored === "string" ? stored.length : stored.size);

/** A World run's entries and their fold. One row holds all that one commit writes. */
export class Log {
  readonly state: State = emptyState();
  readonly #store: Store;
  #unwritten: Entry[] = [];
  #unwrittenBlobs = new Map<number, Uint8Array>();
  #lastBlob: number | undefined;
  /** Most reads are of what was just written, or of the neighbour of what was just read. */
  #recent = new Map<number, Entry>();

  constructor(store: Store, isStored: boolean) {
    this.#store = store;
    if (isStored) for (const entry of this.#entries()) fold(this.state, entry);
  }

  get isDirty(): boolean {
    return this.#unwritten.length > 0;
  }

  append(fact: Fact, now: number, payloads: Record<string, Uint8Array> = {}): Entry {
    const entry: Entry = { seq: this.state.lastSeq + 1, at: Math.max(Math.floor(now), this.state.lastAt), ...fact };
    // Steps can still end after the run, when nothing of theirs may be kept.
    const kept = this.state.run?.expiredAt === undefined ? Object.entries(payloads) : [];
    if (kept.length > 0) entry.payloads = Object.fromEntries(kept.map(([field, bytes]) => [field, this.#keep(bytes)]));
    fold(this.state, entry);
    this.#unwritten.push(entry);
    return entry;
  }

  read(seq: number): Entry {
    const entry = this.#unwritten[seq - (this.#unwritten[0]?.seq ?? 0)] ?? this.#recent.get(seq) ?? this.#fetch(seq);
    if (!entry) throw new Error(`The run's log has no entry ${seq}.`);
    return entry;
  }

  event(slot: number): EventEntry {
    return this.read(this.state.eventSeqs[slot - 1] ?? 0) as EventEntry;
  }

  load(stored: Stored | { blob: number }): Uint8Array {
    if (typeof stored === "string") return fromBase64(stored);
    const bytes = this.#unwrittenBlobs.get(stored.blob) ?? this.#store.readBlob(PAYLOAD_SHELF, stored.blob);
    if (!bytes) throw notFound("The run no longer has this value.");
    return bytes;
  }

  flush(): void {
    for (const [key, bytes] of this.#unwrittenBlobs) this.#store.putBlob(PAYLOAD_SHELF, { key, bytes });
    this.#writeRows(this.#unwritten);
    for (const entry of this.#unwritten) this.#remember(entry);
    this.#unwritten = [];
    this.#unwrittenBlobs.clear();
  }

  /** Writes the log again without its payloads. */
  dropPayloads(): void {
    const bare = this.#entries().map(({ payloads: _, ...entry }): Entry => entry);
    const entries = [...bare, ...this.#unwritten.map(({ payloads: _, ...entry }): Entry => entry)];
    this.clear();
    this.#writeRows(entries);
  }

  /** Removes what is stored, and leaves the state as it is. */
  clear(): void {
    this.#store.deleteRowsFrom(1);
    this.#store.deleteBlobsFrom(PAYLOAD_SHELF, 0, []);
    this.#unwritten = [];
    this.#unwrittenBlobs.clear();
    this.#recent.clear();
  }

  *#entries(): Generator<Entry> {
    for (const row of this.#store.rowsFrom(1)) yield* JSON.parse(row) as Entry[];
  }

  #fetch(seq: number): Entry | undefined {
    const [row = "[]"] = this.#store.rowsFrom(seq);
    const entries: Entry[] = JSON.parse(row);
    this.#recent = new Map(entries.map((entry) => [entry.seq, entry]));
    return this.#recent.get(seq);
  }

  #remember(entry: Entry): void {
    this.#recent.set(entry.seq, entry);
    if (this.#recent.size > RECENT_ENTRIES) this.#recent.delete(this.#recent.keys().next().value ?? 0);
  }

  #keep(bytes: Uint8Array): Stored {
    if (bytes.length <= INLINE_BYTES) return toBase64(bytes);
    this.#lastBlob = (this.#lastBlob ?? this.#store.lastBlobKey(PAYLOAD_SHELF) ?? 0) + 1;
    this.#unwrittenBlobs.set(this.#lastBlob, bytes);
    return { blob: this.#lastBlob, size: bytes.length };
  }

  #writeRows(entries: Entry[]): void {
    let row = "";
    for (const entry of entries) {
      row += (row ? "," : "[") + JSON.stringify(entry);
      if (row.length < ROW_CHARACTERS && entry !== entries.at(-1)) continue;
      this.#store.appendRow(entry.seq, `${row}]`);
      row = "";
    }
  }
}
