import { inWorkflows } from "./wrap.ts";

/** Nobody needs this many random bytes at once, except to hand them out later. */
const POOL_BYTES = 256;

export function installRandomness(): void {
  inWorkflows(Math, "random", ({ random }) => random.current.fraction());
  inWorkflows(crypto, "randomUUID", ({ random }) => random.current.uuid());
  inWorkflows<[ArrayBufferView]>(crypto, "getRandomValues", ({ random, run }, original, [view]) => {
    // This also checks the argument.
    original();
    // A pool that shared code fills serves handlers too, who must never get a run's repeatable numbers.
    if (random.isPrivate || view.byteLength < POOL_BYTES) random.current.fill(view);
    else run.announce({ event: "random_pool" });
    return view;
  });
}
