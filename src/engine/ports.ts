// All that the engine knows of the world outside it.
import type { Encoded } from "../codec/value.ts";
import type { Ending } from "../journal/entries.ts";
import type { RunSummary } from "../journal/views.ts";

/** The last replay that was written down before it began. */
export interface Trial {
  build: string;
  at: number;
  /** How many such replays in a row have not been seen to come to rest. */
  deaths: number;
}

/** The database of the index that lists a run, and then any others that may hold something of it. */
export type Shards = [home: number, ...others: number[]];

export interface Meta {
  format: number;
  /** The entry up to which the index is known to be right. */
  reported: number;
  /** The last entry at a moment when the run had nothing to do and nothing to wake for. */
  idleAt?: number;
  trial?: Trial;
  shards?: Shards;
}

export interface StreamRecord {
  name: string;
  shelf: number;
  closed?: true;
  /** Why the stream's source broke off. */
  error?: string;
  /** Of the latest writes from outside the run. */
  keys?: string[];
}

export interface Blob {
  key: number;
  bytes: Uint8Array;
}

/** One run's storage. Writes with no `await` between them land together or not at all. Reads create nothing. */
export interface Store {
  readMeta(): Meta | undefined;
  writeMeta(meta: Meta): void;

  /** A row is a batch of entries, filed under the last one's sequence number. */
  appendRow(seq: number, text: string): void;
  rowsFrom(seq: number): Iterable<string>;
  rowBefore(seq: number): string | undefined;
  deleteRowsFrom(seq: number): void;

  /** Blobs may be of any size. Shelf 0 holds the log's large values, and each stream has a shelf of its own. */
  putBlob(shelf: number, blob: Blob): void;
  readBlob(shelf: number, key: number): Uint8Array | undefined;
  blobsFrom(shelf: number, key: number): Iterable<Blob>;
  lastBlobKey(shelf: number): number | undefined;
  deleteBlobsFrom(shelf: number, key: number, except: number[]): void;

  readStreams(): StreamRecord[];
  writeStream(record: StreamRecord): void;
  deleteStreams(): void;

  /** Writes nothing, but as after a write, nothing leaves the object until all that this turn writes is durable. */
  openTransaction(): void;
  /** Replaces the one alarm. It is written together with the other writes. */
  setAlarm(at: number | undefined): void;
  /** Resolves once everything written so far is durable. This is real I/O, so the clock is right afterwards. */
  sync(): Promise<void>;
  /** Removes everything, the alarm too. */
  destroy(): Promise<void>;
}

export interface Clock {
  /** On Cloudflare this stands still through CPU work, and catches up at the next I/O. */
  now(): number;
  /** Resolves after every promise job that is queued, or that those queue, has run. */
  nextTurn(): Promise<void>;
  /** Returns the function that cancels the timer. */
  after(ms: number, action: () => void): () => void;
}

/** The holder of a token, as the index has it. Only the run itself knows if that is still true. */
export interface Claim {
  runId: string;
  claim: number;
}

export interface IndexReport {
  summary: RunSummary;
  /** Of two reports on a run, the one with the higher version is the newer. */
  version: number;
  /** The run has ended, but has yet to tell another run something. */
  owesOthers: boolean;
  /** Generated tokens that the index has not been told of. Custom ones get there by being claimed. */
  newTokens: { token: string; claim: number }[];
  /** Every claim that still stands. */
  liveClaims: number[];
}

/** Where a run is in the index. */
export interface IndexHome {
  runId: string;
  createdAt: number;
  readonly shards: Shards;
  /** It is written before any call that follows can leave the object. */
  change(shards: Shards): void;
}

/** A run that gives no `home` is listed in the first database. */
export interface RunIndex {
  /** The database for a new run. Gives nothing for the first. */
  chooseShard?(): number | undefined;
  report(report: IndexReport, home?: IndexHome): Promise<void>;
  remove(runId: string, version: number, home?: IndexHome): Promise<void>;
  /** Takes the token if it is free or still held as `replacing`. Returns whoever holds it afterwards. */
  claim(token: string, claim: Claim, replacing?: Claim, home?: IndexHome): Promise<Claim>;
}

/** Worth a line in the logs. Notices never carry a run's data, apart from the failure that `ended` hands on. */
export type Notice =
  | { event: "run_started" | "log_growing" | "payload_after_race" | "random_pool" }
  | { event: "io_in_workflow"; api: string; file: string }
  | { event: "module_shared"; file: string; error: unknown }
  | { event: "run_ended"; ending: Ending; value: Encoded | undefined }
  | { event: "steps_dropped"; stepNames: string[] }
  | { event: "queue_deadlocked"; queue: string }
  | { event: "run_stalled"; reason: string }
  | { event: "attempt_failed"; stepId: string; stepName: string; attempt: number; error: unknown; retryAt?: number }
  | { event: "attempt_slow"; stepId: string; stepName: string; attempt: number; runningMs: number }
  | { event: "errand_failed"; errand: string; error: unknown };

export interface Settings {
  /** Undefined if the bundler gave the build no id. */
  build: string | undefined;
  alwaysReplay: boolean;
  maxConcurrentSteps: number;
  /** How many requests to the Internet the platform allows one invocation. */
  maxSubrequests: number;
}
