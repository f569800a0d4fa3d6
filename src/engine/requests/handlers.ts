import { EntityConflictError, WorkflowRunNotFoundError } from "../../codec/errors.ts";
import { isOver, type RunState } from "../../journal/state.ts";
import type { Host } from "../host.ts";
import type { Loop } from "../loop.ts";
import type { Parts } from "../parts.ts";
import type { Method, RequestOf, ResultOf } from "../protocol.ts";
import type { Log } from "../storage/log.ts";
import type { RunStorage } from "../storage/run-storage.ts";

/** The loop, as a request sees it. Whatever a handler records is committed before its caller hears back. */
export interface RequestLoop extends Loop {
  readonly log: Pick<Log, "exists" | "read" | "load" | "valueAt" | "forwardsFrom" | "backwardsFrom">;
  readonly isTurning: boolean;
  /** Lets the code react to what has been recorded: at once, or with `defer` from the alarm. */
  react(options?: { defer?: boolean }): Promise<void>;
  /**
   * Acts once the code has reacted to all that it has been sent, with no gap between the two. So a payload is never
   * accepted for a hook that the code is just about to dispose of.
   */
  whenCaughtUp<Result>(action: () => Result): Promise<Awaited<Result>>;
  /** Deals with the timers that fell due while the run was paused or finished. */
  attendToTimers(): void;
  /** Makes the calls that the run owes, without waiting for the alarm. */
  sendAll(): void;
}

/** The loop, and the parts that a group of handlers names. */
export type Target<Names extends keyof Parts | "storage" | "host" = never> = { loop: RequestLoop } & Pick<
  Parts & {
    storage: Pick<RunStorage, "streams" | "meta" | "changeMeta" | "commit" | "commitOrLeave">;
    host: Pick<Host, "connect" | "programFor" | "index">;
  },
  Names
>;

export type Handlers<M extends Method, On> = {
  [Name in M]: (target: On, request: RequestOf<Name>) => ResultOf<Name> | Promise<ResultOf<Name>>;
};

/** To be called again after every wait, since a run can be deleted meanwhile. */
export function requireExisting(state: RunState): void {
  if (state.deleted) throw new WorkflowRunNotFoundError(state.header.runId);
}

export function requireUnfinished(state: RunState, action: string): void {
  requireExisting(state);
  if (!isOver(state)) return;
  const { header, ended } = state;
  throw new EntityConflictError(`Cannot ${action} run ${header.runId}: it has already ended as ${ended?.status}.`);
}
