// The port through which a run's work becomes spans. Notices tell it the rest.
import type { Encoded } from "../codec/value.ts";
import type { RunState } from "../journal/state.ts";
import type { Attempt, StepCall } from "./program.ts";

export interface Tracer {
  /** The run has something to react to. */
  wake(state: RunState): void;
  /** Neither its code nor any attempt is running. */
  rest(): void;
  /** Gives the very promise that `call.run` does. */
  attempt(attempt: Attempt, call: StepCall, input: Encoded | undefined): Promise<Encoded>;
}
