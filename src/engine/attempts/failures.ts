import { StepInterruptedError } from "../../codec/errors.ts";
import { isOverBudget } from "../../codec/refusals.ts";
import { encodeThrown } from "../../codec/value.ts";
import type { Budget } from "../budget.ts";
import type { Loop } from "../loop.ts";
import type { Verdict } from "../program.ts";
import type { LiveAttempt } from "./live-attempt.ts";

/** By then the step has run with an invocation to itself, so what happens to it is its own doing. */
const MOST_EXCUSES = 4;

export interface Ruling extends Verdict {
  isExcused: boolean;
}

/** Decides what follows a failed attempt. The step's own policy has its say, unless the engine took on too much. */
export class Failures {
  readonly #loop: Pick<Loop, "record" | "announce" | "clock">;
  readonly #budget: Budget;
  readonly #sync: () => Promise<void>;

  constructor(loop: Pick<Loop, "record" | "announce" | "clock">, budget: Budget, sync: () => Promise<void>) {
    this.#loop = loop;
    this.#budget = budget;
    this.#sync = sync;
  }

  async judge(attempt: LiveAttempt, error: unknown): Promise<Ruling> {
    const { step, call, number, hasCompany } = attempt;
    const isRefused = isOverBudget(error);
    if (isRefused) void this.#budget.nextRefill();
    const isExcused = (isRefused || StepInterruptedError.is(error)) && hasCompany && step.excused < MOST_EXCUSES;
    if (isExcused) this.#budget.narrow(step.excused + 1);
    const verdict = await call.judge({ error, attempt, retries: isExcused ? 0 : number - 1 - step.excused });
    if (verdict.retryInMs === undefined || attempt.isLast) return { error: verdict.error, isExcused: false };
    if (isExcused) return { ...verdict, retryInMs: 0, isExcused };
    // The delay must count from the attempt's real end.
    if (verdict.retryInMs > 0) await this.#sync();
    return { ...verdict, isExcused };
  }

  /** Returns whether the step is to be retried. */
  record(attempt: LiveAttempt, thrown: unknown, { error, retryInMs, isExcused }: Ruling): boolean {
    const { step, stepId, number, isLast } = attempt;
    const now = this.#loop.clock.now();
    const until = retryInMs === undefined || isLast ? undefined : now + Math.ceil(retryInMs);
    const retry = { attempt: number, excused: isExcused || undefined };
    if (until === undefined) this.#loop.record({ type: "failed", op: step.seq }, encodeThrown(error));
    else this.#loop.record({ type: "retry", op: step.seq, until, ...retry }, encodeThrown(error), now);
    const details = { stepId, stepName: step.name, attempt: number, error: thrown, retryAt: until };
    this.#loop.announce({ event: "attempt_failed", ...details });
    return until !== undefined;
  }
}
