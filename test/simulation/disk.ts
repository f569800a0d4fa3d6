import type { Store } from "../../src/engine/ports.ts";
import { MemoryStore } from "../../src/engine/storage/memory-store.ts";
import type { Entry } from "../../src/journal/entries.ts";
import { fold } from "../../src/journal/fold.ts";
import type { RunState } from "../../src/journal/state.ts";
import type { QueueStore } from "../../src/queues/ports.ts";
import { MemoryQueueStore, QUEUE_READS, QUEUE_WRITES } from "./queue-store.ts";

const ROW_LIMIT = 2_000_000;
const READS = ["readMeta", "rowsFrom", "rowBefore", "readBlob", "blobsFrom", "lastBlobKey", "readStreams"];
const WRITES = [
  "writeMeta",
  "appendRow",
  "deleteRowsFrom",
  "putBlob",
  "deleteBlobsFrom",
  "writeStream",
  "deleteStreams",
];

export type Write = [method: string, ...args: any[]];

function apply(store: MemoryStore | MemoryQueueStore, [method, ...args]: Write) {
  // The engine goes on changing the records that it has written.
  store[method](...(method === "writeStream" || method === "writeMeta" ? [{ ...args[0] }] : args));
}

/** What of one object's storage would outlive a crash. */
export class Disk {
  store = new MemoryStore();
  queue = new MemoryQueueStore();
  alarm: number | undefined;
  state: RunState | undefined;
  #history: Write[] = [];

  land(transaction: Write[]) {
    let isRewritten = false;
    for (const write of transaction) {
      const [method, first, second] = write;
      if (method === "setAlarm") this.alarm = first;
      else if (method === "destroy") Object.assign(this, new Disk()).#history = [];
      else if (method !== "openTransaction") {
        this.#history.push(write);
        apply(QUEUE_WRITES.includes(method) ? this.queue : this.store, write);
      }
      isRewritten ||= method === "deleteRowsFrom";
      if (method === "appendRow" && !isRewritten) this.state = JSON.parse(second).reduce(fold, this.state);
    }
    if (isRewritten) this.state = this.entries().reduce(fold, undefined);
  }

  entries(): Entry[] {
    return [...this.store.rowsFrom(1)].flatMap((row) => JSON.parse(row));
  }

  /** A store that starts from what has landed, and reports each write, which `onWrite` may refuse by throwing. */
  open(onWrite: (write: Write) => void, sync: () => Promise<void>): Store & QueueStore {
    let working = new MemoryStore();
    let queue = new MemoryQueueStore();
    for (const write of this.#history) apply(QUEUE_WRITES.includes(write[0]) ? queue : working, write);
    const store = {
      sync,
      setAlarm: (at) => onWrite(["setAlarm", at]),
      openTransaction: () => onWrite(["openTransaction"]),
    } as Store & QueueStore;
    for (const method of QUEUE_READS) store[method] = (...args) => queue[method](...args);
    for (const method of QUEUE_WRITES) {
      store[method] = (...args) => {
        onWrite([method, ...args]);
        queue[method](...args);
      };
    }
    for (const method of READS) store[method] = (...args) => working[method](...args);
    for (const method of WRITES) {
      store[method] = (...args) => {
        if (method === "appendRow" && args[1].length * 3 > ROW_LIMIT)
          throw new Error("A row could pass the platform's limit.");
        const write: Write = [method, ...(method === "writeStream" ? [{ ...args[0] }] : args)];
        onWrite(write);
        apply(working, write);
      };
    }
    store.destroy = async () => {
      onWrite(["destroy"]);
      working = new MemoryStore();
      queue = new MemoryQueueStore();
    };
    return store;
  }
}
