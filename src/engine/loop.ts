import type { Encoded } from "../codec/value.ts";
import type { Entry, Fact, Value } from "../journal/entries.ts";
import type { RunState } from "../journal/state.ts";
import type { Clock, Notice } from "./ports.ts";
import type { Log } from "./storage/log.ts";

/** A run's loop, as its parts see it. They record what has happened and wake it, and never touch the alarm. */
export interface Loop {
  readonly state: RunState;
  readonly log: Pick<Log, "read" | "load" | "valueAt">;
  readonly clock: Clock;
  /** Changes the state at once. `now` is for a fact with a deadline: the time that the deadline was counted from. */
  record(fact: Fact, value?: Encoded | Value, now?: number): Entry;
  /** Lets the code react to what has been recorded, then commits, then starts whatever is owed. */
  wake(): void;
  announce(notice: Notice): void;
  detach(task: () => Promise<void>): void;
}
