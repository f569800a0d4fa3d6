// How runs of another kind get to live in the engine's objects, with no part of them in a Worker that has none.
import type { Host } from "../engine/host.ts";
import type { Reply } from "../engine/protocol.ts";

export interface Occupant {
  /** Of the run that is in memory, if there is one. */
  readonly runId: string | undefined;
  /** Whether this call, or without one the alarm, is its own to answer. */
  takes(method?: string): boolean;
  call(runId: string, method: string, request: unknown): Promise<Reply>;
  /** Accepts a socket, whose messages become calls on the object. */
  connect(request: Request, call: Occupant["call"]): Response;
  /** Returns whether there is a run. */
  alarm(scheduledAt?: number): Promise<boolean>;
}

/** `worldRouter` sets this. */
export const occupants: { world?: (host: Host) => Occupant } = {};
