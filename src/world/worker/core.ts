// What the parts of a World run see of it.
import { WorkflowRunNotFoundError } from "../../codec/errors.ts";
import type { Host } from "../../engine/host.ts";
import type { IndexHome, Notice } from "../../engine/ports.ts";
import type { Streams } from "../../engine/storage/streams.ts";
import type { Waiters } from "../../engine/waiters.ts";
import type { Entry, Fact } from "./entries.ts";
import type { Log } from "./log.ts";
import type { Run, State } from "./state.ts";

export type Ports = Pick<Host, "store" | "clock" | "index" | "settings" | "connect" | "notify" | "detach" | "crash">;

export interface Core {
  readonly ports: Ports;
  readonly state: State;
  readonly log: Pick<Log, "read" | "event" | "load">;
  readonly streams: Streams;
  readonly waiters: Waiters;
  /** Where the run is in the index. */
  readonly home: IndexHome;
  /** It is applied at once, and written by the next commit. */
  record(fact: Fact, payloads?: Record<string, Uint8Array>): Entry;
  /** Writes what has been recorded, with an alarm for all that is owed, and starts what is due. */
  commit(): void;
  notify(notice: Notice): void;
}

/** `runId` is only for naming a run that is not there. */
export function requireRun({ run }: State, runId: string): Run {
  if (!run) throw new WorkflowRunNotFoundError(runId);
  return run;
}
