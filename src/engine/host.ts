import type { Header } from "../journal/entries.ts";
import type { RunState } from "../journal/state.ts";
import type { Activity } from "./duties.ts";
import type { Clock, Notice, RunIndex, Settings, Store } from "./ports.ts";
import type { Program } from "./program.ts";
import type { Caller } from "./protocol.ts";
import type { Tracer } from "./tracer.ts";

/** A look into a run that is in memory. It gives nothing while the object has no run. */
export type Probe = () => { state: RunState; activity: Activity } | undefined;

export type WorkflowName = Pick<Header, "style" | "workflow">;

/** The ports of one object. */
export interface Host {
  store: Store;
  clock: Clock;
  index: RunIndex;
  settings: Settings;
  tracer?: Tracer;
  connect(runId: string): Caller;
  /** The version that this build's own code is, if it has one. */
  newestVersion: string | undefined;
  /** The run's code in this build or, given a version, in that older one. */
  programFor(header: WorkflowName, version?: string): Program | undefined;
  /** Why there is no program for the run, as far as can be told. */
  whyNoProgram(header: Header): string;
  randomBytes(count: number): Uint8Array;
  notify(header: Header, notice: Notice): void;
  /** Starts a task at once, outside whatever workflow or step scope the caller is in. */
  detach(task: () => Promise<void>): void;
  /** Memory no longer matches storage: drop it, and every write that has not landed. */
  crash(error: unknown): void;
  /** Called when a run is loaded, for tests that must know what it is doing. */
  observe?(probe: Probe): void;
  /** The same for a queue. */
  observeQueue?(isBusy: () => boolean): void;
}
