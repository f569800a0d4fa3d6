// What code outside a run's object needs of Cloudflare. Nothing here imports it, so a simulator can stand in.
import { WorkflowWorldError } from "../codec/errors.ts";
import type { Host } from "../engine/host.ts";
import type { Claim } from "../engine/ports.ts";
import type { Page, PageRequest, Reply } from "../engine/protocol.ts";
import type { RunFilter } from "../journal/filter.ts";
import type { RunSummary } from "../journal/views.ts";
import { realNow } from "./natives.ts";

export interface Connection {
  call(method: string, request: unknown): Promise<Reply>;
  close?(): void;
}

export interface ConnectOptions {
  locationHint?: string;
  /** Many calls will follow, so they should share one request to the object. The connection must be closed. */
  session?: boolean;
}

export interface Coverage {
  /** The bindings of the databases whose runs may be missing. Absent if the answer is whole. */
  unavailable?: string[];
}

/** For whatever would pass over the missing runs for good. */
export function requireWhole<Answer extends Coverage>(answer: Answer): Answer {
  if (!answer.unavailable) return answer;
  const message = `Not every run can be listed: ${answer.unavailable.join(", ")} cannot be read, or is full.`;
  throw new WorkflowWorldError(message, { status: 503, code: "unavailable" });
}

export interface VersionCount {
  version: string | null;
  runs: number;
}

export interface SearchQuery {
  runIds: string[];
  idPrefix?: string;
  /** Finds the attributes whose value begins with any of these. */
  valuePrefixes: string[];
  /** Of runs, and of attributes. */
  limit: number;
}

export interface SearchResult extends Coverage {
  runs: RunSummary[];
  attributes: { key: string; value: string }[];
}

/** The index as its readers see it. It trails the runs by up to a second, except for custom tokens. */
export interface Directory {
  findToken(token: string): Promise<Claim | undefined>;
  listTokens(page: PageRequest): Promise<Page<Claim & { token: string }> & Coverage>;
  search(query: SearchQuery): Promise<SearchResult>;
  listRuns(filter: RunFilter, page: PageRequest): Promise<Page<RunSummary> & Coverage>;
  countUnfinished(): Promise<VersionCount[]>;
  /** The names of their objects, in order. */
  listQueues(after: string, count: number): Promise<string[]>;
}

export interface IndexFacts {
  /** This Worker's id in the index. */
  worker: string;
  isPrimary: boolean;
  otherWorkers: number;
  bytes: number;
  isFull: boolean;
  joinedAt: number;
  sweptAt?: number;
  /** When the sweep began the round of unfinished runs that it is still on. */
  roundBeganAt?: number;
}

/** For `perdure doctor`. Each makes one call, so that it can be timed. */
export interface Inspector {
  pingObject(): Promise<void>;
  indexNames(): Promise<string[]>;
  readIndex(name: string): Promise<IndexFacts>;
}

export interface Platform {
  /** A `WORKFLOW_` variable. */
  setting(name: string): string | undefined;
  /** A fresh connection each time, since one that has failed may stay broken. */
  connect(runId: string, options?: ConnectOptions): Connection;
  directory: Directory;
  inspector?: Inspector;
  /** The caller's span, if it is being traced. */
  traceparent?(): string | undefined;
  /** Keeps the current request alive for work that nobody awaits. */
  waitUntil(work: Promise<unknown>): void;
}

let installed: Platform | undefined;

export function installPlatform(platform: Platform): void {
  installed = platform;
}

export function platform(): Platform {
  if (installed) return installed;
  throw new Error('Perdure is not set up in this Worker. Add: export { WorkflowRunObject } from "perdure/worker";');
}

/** What `perdure/testing` can change. Tests and the objects they drive share an isolate. */
export const overrides: {
  clockOffsetMs: number;
  alwaysReplay?: boolean;
  /** Stands in for the body of a step, given its id or, in the class style, its name. */
  stepBody?(name: string, runId: string): ((...args: unknown[]) => unknown) | undefined;
  /** Stands between a new object and its ports. */
  adaptHost?(host: Host, objectId: string): Host;
} = { clockOffsetMs: 0 };

/** The time by which runs live. */
export const engineNow = (): number => realNow() + overrides.clockOffsetMs;
