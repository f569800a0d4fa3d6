import { currentWorkflow } from "../coroutine.ts";
import { combine, isHook, ReadPromise, readOf } from "../reads.ts";
import { inWorkflows } from "./wrap.ts";

const isPlainPromise = (value: unknown): value is Promise<unknown> =>
  value instanceof Promise && !(value instanceof ReadPromise);

/** Every combinator calls this for each entrant, so it is a plain function and looks at the value before the scope. */
function installResolve(): void {
  const { resolve } = Promise;
  Promise.resolve = {
    resolve(this: unknown, value?: unknown): Promise<unknown> {
      const mayLoseRace = this === Promise && (value instanceof ReadPromise || isHook(value));
      // A history that was recorded before this rule may hold a payload that such a promise took after losing.
      const read = mayLoseRace && currentWorkflow()?.execution.follows("resolved-hook") && readOf(value);
      return read || resolve.call(this, value);
    },
  }.resolve as typeof resolve;
}

export function installCombinators(): void {
  installResolve();
  inWorkflows<[Iterable<unknown>]>(Promise, "all allSettled", (_, original, [entrants]) =>
    combine((list) => original(list) as Promise<unknown>, entrants),
  );
  inWorkflows<[Iterable<unknown>]>(Promise, "race any", ({ races }, original, [given]) => {
    const entrants = [...given];
    return combine((list) => {
      const outcome = original(list) as Promise<unknown>;
      races.follow(outcome, entrants.filter(isPlainPromise));
      return outcome;
    }, entrants);
  });
}
