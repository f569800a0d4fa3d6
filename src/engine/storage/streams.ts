import { pack, unpack } from "../../codec/bytes.ts";
import { type Encoded, toBytes } from "../../codec/value.ts";
import type { Clock, Store, StreamRecord } from "../ports.ts";

/** Each write is a billed row, so the longer a stream stays busy, the less often it is written. */
const BATCH_MS = { atFirst: 25, atMost: 100 };
/** The first chunk after a lull does not wait at all. */
const LULL_MS = 1000;
const BATCH_CHUNKS = 512;
const BATCH_BYTES = 256 * 1024;
const PAGE_BYTES = 1024 * 1024;
const BACKLOG_BYTES = 1024 * 1024;
const REMEMBERED_KEYS = 128;

interface Stream {
  record: StreamRecord;
  recordChanged: boolean;
  /** Chunks in storage. Readers see no others. */
  written: number;
  unwritten: Uint8Array[];
}

export interface StreamInfo {
  length: number;
  closed: boolean;
  error: string | undefined;
}

/** A run's streams. Chunks are stored in batches, each filed under the index of its last chunk. */
export class Streams {
  readonly #store: Store;
  readonly #clock: Clock;
  readonly #commit: () => void;
  #loaded: Map<string, Stream> | undefined;
  readonly #changed = new Set<Stream>();
  readonly #heardAt = new Map<string, number>();
  #unwrittenBytes = 0;
  #flushedAt = 0;
  #busySince = 0;
  #cancelTimer: (() => void) | undefined;

  constructor(store: Store, clock: Clock, commit: () => void) {
    this.#store = store;
    this.#clock = clock;
    this.#commit = commit;
  }

  get #streams(): Map<string, Stream> {
    this.#loaded ??= new Map(
      this.#store.readStreams().map((record) => {
        const written = (this.#store.lastBlobKey(record.shelf) ?? -1) + 1;
        return [record.name, { record, recordChanged: false, written, unwritten: [] }];
      }),
    );
    return this.#loaded;
  }

  /** A writer should wait for storage before it writes more. */
  get isBacklogged(): boolean {
    return this.#unwrittenBytes > BACKLOG_BYTES;
  }

  get isIdle(): boolean {
    return this.#changed.size === 0 && this.#clock.now() - this.#flushedAt > LULL_MS;
  }

  names(): string[] {
    return [...this.#streams.keys()];
  }

  info(name: string): StreamInfo {
    const stream = this.#streams.get(name);
    const closed = stream?.record.closed === true && !this.#changed.has(stream);
    return { length: stream?.written ?? 0, closed, error: stream?.record.error };
  }

  isClosed(name: string): boolean {
    return this.#streams.get(name)?.record.closed === true;
  }

  hasKey(name: string, key: string): boolean {
    return this.#streams.get(name)?.record.keys?.includes(key) ?? false;
  }

  noteWriter(name: string): void {
    this.#heardAt.set(name, this.#clock.now());
  }

  /** How long this object has been waiting to hear from the stream's writer. */
  silenceMs(name: string): number {
    if (!this.#heardAt.has(name)) this.noteWriter(name);
    return this.#clock.now() - (this.#heardAt.get(name) ?? 0);
  }

  append(name: string, chunk: Encoded): void {
    const bytes = toBytes(chunk);
    this.#touch(name).unwritten.push(bytes);
    this.#unwrittenBytes += bytes.length;
  }

  close(name: string, error?: string): void {
    if (!this.isClosed(name)) this.#update(name, { closed: true, error });
  }

  rememberKey(name: string, key: string): void {
    this.#update(name, { keys: [...(this.#streams.get(name)?.record.keys ?? []), key].slice(-REMEMBERED_KEYS) });
  }

  reopen(name: string): void {
    if (this.isClosed(name)) this.#update(name, { closed: undefined, error: undefined });
  }

  /** At most `limit` chunks from index `from`, and fewer if they are large. */
  read(name: string, from: number, limit: number): Uint8Array[] {
    const stream = this.#streams.get(name);
    const chunks: Uint8Array[] = [];
    if (!stream || from >= stream.written || limit === 0) return chunks;
    let size = 0;
    for (const { key, bytes } of this.#store.blobsFrom(stream.record.shelf, from)) {
      const batch = unpack(bytes);
      chunks.push(...batch.slice(Math.max(0, from - (key + 1 - batch.length))));
      size += bytes.length;
      if (chunks.length >= limit || size >= PAGE_BYTES) break;
    }
    return chunks.slice(0, limit);
  }

  /** Returns whether there was anything to write. */
  flush(): boolean {
    if (this.#changed.size === 0) return false;
    for (const stream of this.#changed) this.#write(stream);
    this.#discardUnwritten();
    this.#flushedAt = this.#clock.now();
    return true;
  }

  deleteAll(): void {
    this.#discardUnwritten();
    this.#store.deleteStreams();
    this.#loaded = new Map();
  }

  #discardUnwritten(): void {
    this.#changed.clear();
    this.#unwrittenBytes = 0;
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }

  #write(stream: Stream): void {
    if (stream.recordChanged) this.#store.writeStream(stream.record);
    stream.recordChanged = false;
    let batch: Uint8Array[] = [];
    let size = 0;
    for (const [at, chunk] of stream.unwritten.entries()) {
      batch.push(chunk);
      size += chunk.length;
      if (batch.length < BATCH_CHUNKS && size < BATCH_BYTES && at < stream.unwritten.length - 1) continue;
      stream.written += batch.length;
      this.#store.putBlob(stream.record.shelf, { key: stream.written - 1, bytes: pack(batch) });
      [batch, size] = [[], 0];
    }
    stream.unwritten = [];
  }

  #update(name: string, changes: Partial<StreamRecord>): void {
    const stream = this.#touch(name);
    Object.assign(stream.record, changes);
    stream.recordChanged = true;
  }

  #touch(name: string): Stream {
    let stream = this.#streams.get(name);
    if (!stream) {
      stream = { record: { name, shelf: this.#streams.size + 1 }, recordChanged: true, written: 0, unwritten: [] };
      this.#streams.set(name, stream);
    }
    this.#changed.add(stream);
    this.#cancelTimer ??= this.#clock.after(this.#untilNextBatchMs(), this.#commit);
    return stream;
  }

  #untilNextBatchMs(): number {
    const now = this.#clock.now();
    if (now - this.#flushedAt > LULL_MS) this.#busySince = now;
    const intervalMs = Math.min(Math.max((now - this.#busySince) >> 2, BATCH_MS.atFirst), BATCH_MS.atMost);
    return Math.max(0, this.#flushedAt + intervalMs - now);
  }
}
