import { concat, fromBase64, fromUtf8, toBase64, toUtf8 } from "../codec/bytes.ts";
import type { Blob, Clock, Meta, Store, StreamRecord } from "../engine/ports.ts";
import { Keyring, parseSecrets } from "./keyring.ts";

const SEALED_FORMAT = 4;
/** No JSON starts like this. */
const TEXT_MARK = "sealed:";
/** As the length of a packed blob's first piece, this would be over 4 GB. */
const BYTES_MARK = Uint8Array.of(0xff, ...toUtf8(TEXT_MARK));
const LOG = toUtf8("log");
const STREAM = toUtf8("stream");
const RETRY_MS = { least: 10_000, most: 10 * 60_000 };

interface Seal {
  /** The format of what is inside. */
  format: number;
  /** The ids of the keys that have been written with. */
  keys: string[];
  /** Since when the run has been seen to lack one of them. */
  lockedAt?: number;
}

type StoredMeta = Meta & { seal?: Seal };
type StoredStream = StreamRecord & { sealed?: string };

const placeOf = (shelf: number, key: number): Uint8Array => toUtf8(`blob ${shelf} ${key}`);
const isSealed = (bytes: Uint8Array): boolean => BYTES_MARK.every((byte, at) => bytes[at] === byte);

/**
 * Encrypts rows, blobs and stream records on their way into a store, if there is a key. Each says for itself whether it
 * is sealed, so a run can have some of both. With a key missing, `readMeta` throws before anything else is touched.
 */
export class SealedStore implements Store {
  readonly #store: Store;
  readonly #clock: Pick<Clock, "now">;
  readonly #variable: () => string | undefined;
  #ring = new Keyring([]);
  #meta: Meta | undefined;
  #keys: string[] = [];

  constructor(store: Store, clock: Pick<Clock, "now">, variable: () => string | undefined) {
    this.#store = store;
    this.#clock = clock;
    this.#variable = variable;
  }

  #loadRing(): Keyring {
    this.#ring = new Keyring(parseSecrets(this.#variable()));
    return this.#ring;
  }

  readMeta(): Meta | undefined {
    const stored: StoredMeta | undefined = this.#store.readMeta();
    if (!stored?.seal) {
      this.#loadRing();
      this.#meta = stored;
      return stored;
    }
    const { seal, ...outer } = stored;
    // A later release has sealed it in another way, and its reader will refuse the format.
    if (outer.format > Math.max(seal.format, SEALED_FORMAT)) return stored;
    this.#meta = { ...outer, format: seal.format };
    this.#keys = this.#unlock(outer, seal);
    if (seal.lockedAt !== undefined || this.#keys.length < seal.keys.length) this.writeMeta(this.#meta);
    // Its alarm has been put off, perhaps by minutes.
    if (seal.lockedAt !== undefined) this.#store.setAlarm(this.#clock.now() + 1);
    return this.#meta;
  }

  /** Gives the keys that the run still needs. What it throws says when an alarm should try again. */
  #unlock(stored: Meta, seal: Seal): string[] {
    try {
      const { ids } = this.#loadRing();
      // All that a key sealed may have gone since, as by `continueAsNew`.
      if (seal.keys.some((id) => !ids.includes(id))) this.#openAll();
      return seal.keys.filter((id) => ids.includes(id));
    } catch (error) {
      const now = this.#clock.now();
      const { lockedAt = now } = seal;
      if (seal.lockedAt === undefined) this.#store.writeMeta({ ...stored, seal: { ...seal, lockedAt } } as Meta);
      const retryAt = now + Math.min(Math.max((now - lockedAt) / 2, RETRY_MS.least), RETRY_MS.most);
      throw Object.assign(error as Error, { retryAt });
    }
  }

  #openAll(): void {
    for (const _ of this.rowsFrom(1));
    for (const shelf of [0, ...this.readStreams().map(({ shelf }) => shelf)]) for (const _ of this.blobsFrom(shelf, 0));
  }

  writeMeta(meta: Meta): void {
    const seal: Seal = { format: meta.format, keys: this.#keys };
    const sealed: StoredMeta = { ...meta, format: Math.max(meta.format, SEALED_FORMAT), seal };
    this.#meta = meta;
    this.#store.writeMeta(seal.keys.length > 0 ? sealed : meta);
  }

  /** Returns whether there is a key to write with, and sees to it that the meta record names it. */
  #prepareToSeal(): boolean {
    const { writerId } = this.#ring;
    if (writerId === undefined || this.#keys.includes(writerId)) return writerId !== undefined;
    this.#keys = [...this.#keys, writerId];
    this.writeMeta(this.#meta ?? { format: 1, reported: 0 });
    return true;
  }

  #sealText(text: string, place: Uint8Array): string {
    return TEXT_MARK + toBase64(this.#ring.seal(toUtf8(text), place));
  }

  #openText(text: string, place: Uint8Array): string {
    return text.startsWith(TEXT_MARK)
      ? fromUtf8(this.#ring.open(fromBase64(text.slice(TEXT_MARK.length)), place))
      : text;
  }

  #openBlob(shelf: number, key: number, bytes: Uint8Array): Uint8Array {
    return isSealed(bytes) ? this.#ring.open(bytes.subarray(BYTES_MARK.length), placeOf(shelf, key)) : bytes;
  }

  appendRow(seq: number, text: string): void {
    this.#store.appendRow(seq, this.#prepareToSeal() ? this.#sealText(text, LOG) : text);
  }

  *rowsFrom(seq: number): Generator<string> {
    for (const row of this.#store.rowsFrom(seq)) yield this.#openText(row, LOG);
  }

  rowBefore(seq: number): string | undefined {
    const row = this.#store.rowBefore(seq);
    return row && this.#openText(row, LOG);
  }

  putBlob(shelf: number, { key, bytes }: Blob): void {
    const sealed = this.#prepareToSeal() && concat([BYTES_MARK, this.#ring.seal(bytes, placeOf(shelf, key))]);
    this.#store.putBlob(shelf, { key, bytes: sealed || bytes });
  }

  readBlob(shelf: number, key: number): Uint8Array | undefined {
    const bytes = this.#store.readBlob(shelf, key);
    return bytes && this.#openBlob(shelf, key, bytes);
  }

  *blobsFrom(shelf: number, first: number): Generator<Blob> {
    for (const { key, bytes } of this.#store.blobsFrom(shelf, first))
      yield { key, bytes: this.#openBlob(shelf, key, bytes) };
  }

  readStreams(): StreamRecord[] {
    const open = ({ sealed, ...record }: StoredStream): StreamRecord =>
      sealed ? JSON.parse(this.#openText(sealed, STREAM)) : record;
    return this.#store.readStreams().map(open);
  }

  writeStream(record: StreamRecord): void {
    const sealed = this.#prepareToSeal() && this.#sealText(JSON.stringify(record), STREAM);
    const stored: StoredStream = sealed ? { name: "", shelf: record.shelf, sealed } : record;
    this.#store.writeStream(stored);
  }

  destroy(): Promise<void> {
    this.#meta = undefined;
    this.#keys = [];
    return this.#store.destroy();
  }

  deleteRowsFrom(seq: number): void {
    this.#store.deleteRowsFrom(seq);
  }

  lastBlobKey(shelf: number): number | undefined {
    return this.#store.lastBlobKey(shelf);
  }

  deleteBlobsFrom(shelf: number, key: number, except: number[]): void {
    this.#store.deleteBlobsFrom(shelf, key, except);
  }

  deleteStreams(): void {
    this.#store.deleteStreams();
  }

  openTransaction(): void {
    this.#store.openTransaction();
  }

  setAlarm(at: number | undefined): void {
    this.#store.setAlarm(at);
  }

  sync(): Promise<void> {
    return this.#store.sync();
  }
}
