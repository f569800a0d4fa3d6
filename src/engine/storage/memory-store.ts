import type { Blob, Meta, Store, StreamRecord } from "../ports.ts";

/** Items in the order of their keys, which only ever grow. */
function from<Item extends { key: number }>(items: Item[], key: number): number {
  const at = items.findIndex((item) => item.key >= key);
  return at < 0 ? items.length : at;
}

/** A store that keeps nothing, for trying a history against code without touching the run that it came from. */
export class MemoryStore implements Store {
  #meta: Meta | undefined;
  #rows: { key: number; text: string }[] = [];
  #shelves = new Map<number, Blob[]>();
  #streams = new Map<number, StreamRecord>();

  #shelf(shelf: number): Blob[] {
    if (!this.#shelves.has(shelf)) this.#shelves.set(shelf, []);
    return this.#shelves.get(shelf) as Blob[];
  }

  readMeta(): Meta | undefined {
    return this.#meta;
  }

  writeMeta(meta: Meta): void {
    this.#meta = meta;
  }

  appendRow(key: number, text: string): void {
    this.#rows.push({ key, text });
  }

  rowsFrom(seq: number): Iterable<string> {
    return this.#rows.slice(from(this.#rows, seq)).map(({ text }) => text);
  }

  rowBefore(seq: number): string | undefined {
    return this.#rows[from(this.#rows, seq) - 1]?.text;
  }

  deleteRowsFrom(seq: number): void {
    this.#rows.length = from(this.#rows, seq);
  }

  putBlob(shelf: number, blob: Blob): void {
    this.#shelf(shelf).push(blob);
  }

  readBlob(shelf: number, key: number): Uint8Array | undefined {
    return this.#shelf(shelf).find((blob) => blob.key === key)?.bytes;
  }

  blobsFrom(shelf: number, key: number): Iterable<Blob> {
    return this.#shelf(shelf).slice(from(this.#shelf(shelf), key));
  }

  lastBlobKey(shelf: number): number | undefined {
    return this.#shelf(shelf).at(-1)?.key;
  }

  deleteBlobsFrom(shelf: number, first: number, except: number[]): void {
    this.#shelves.set(
      shelf,
      this.#shelf(shelf).filter(({ key }) => key < first || except.includes(key)),
    );
  }

  readStreams(): StreamRecord[] {
    return [...this.#streams.values()];
  }

  writeStream(record: StreamRecord): void {
    this.#streams.set(record.shelf, record);
  }

  deleteStreams(): void {
    for (const { shelf } of this.#streams.values()) this.#shelves.delete(shelf);
    this.#streams.clear();
  }

  openTransaction(): void {}

  setAlarm(): void {}

  async sync(): Promise<void> {}

  async destroy(): Promise<void> {}
}
