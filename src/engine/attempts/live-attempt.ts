import type { Header } from "../../journal/entries.ts";
import { partId } from "../../journal/ids.ts";
import type { StepOp } from "../../journal/state.ts";
import { NEVER } from "../duties.ts";
import type { Attempt, StepCall } from "../program.ts";

/** An attempt is logged as slow after this long, and again each time that its age has doubled. */
const SLOW_MS = 15 * 60_000;

export class LiveAttempt implements Attempt {
  readonly step: StepOp;
  readonly call: StepCall;
  readonly number: number;
  fenced = false;
  /** Whatever its failure, there is to be no retry. */
  isLast = false;
  /** Other attempts were running when it began, or had begun in the same invocation. */
  hasCompany = false;
  /** Its body has started, and the clock has caught up since. Until then its time limit does not run. */
  isUnderWay = false;
  timeoutAt = NEVER;

  readonly #header: Header;
  #beganAt = 0;
  #slowAfterMs = SLOW_MS;
  #controller: AbortController | undefined;

  constructor(header: Header, step: StepOp, call: StepCall) {
    this.#header = header;
    this.step = step;
    this.call = call;
    this.number = step.attempt;
  }

  get stepId(): string {
    return partId("step", this.#header, this.step.seq);
  }

  get op(): number {
    return this.step.seq;
  }

  get startedAt(): number {
    return this.step.at;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  /** Called again whenever the clock has caught up before the body has had its chance. */
  countFrom(now: number): void {
    this.#beganAt = now;
    this.timeoutAt = now + (this.call.timeoutMs ?? NEVER);
  }

  /** Its age, if that has become worth a warning since the last time of asking. */
  slowFor(now: number): number | undefined {
    const ageMs = now - this.#beganAt;
    if (ageMs < this.#slowAfterMs) return undefined;
    this.#slowAfterMs = ageMs * 2;
    return ageMs;
  }

  abort(reason: unknown): void {
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }
}
