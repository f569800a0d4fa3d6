import { encodeThrown } from "../codec/value.ts";
import type { RunContext } from "../engine/program.ts";
import type { Follower } from "../journal/entries.ts";
import { isOver, type RunState } from "../journal/state.ts";

type Listener = (reason: unknown) => void;

/** One abort signal as a run's steps see it. It outlives executions, since running attempts do. */
export class SignalLink {
  readonly id: string;
  aborted: { reason: unknown } | undefined;
  readonly listeners = new Set<Listener>();
  readonly #run: RunContext;
  readonly #state: RunState;

  constructor(run: RunContext, id: string) {
    this.id = id;
    this.#run = run;
    this.#state = run.state;
  }

  get #isCurrent(): boolean {
    return this.#run.state === this.#state && !isOver(this.#state);
  }

  /** The workflow has aborted it, or has learnt that a step did. */
  spread(reason: unknown): void {
    if (this.aborted) return;
    this.aborted = { reason };
    this.#tellFollowers();
    for (const listener of this.listeners) listener(reason);
  }

  /** A step aborted it. The workflow must learn of that through the log. */
  announce(reason: unknown): void {
    if (this.aborted || !this.#isCurrent) return;
    this.#run.signals.deliver(this.id, encodeThrown(reason));
    this.spread(reason);
  }

  /** The step `op` has given it to another run. */
  addFollower(follower: Follower, op: number): void {
    if (!this.#isCurrent) return;
    this.#run.signals.addFollower(this.id, follower, op);
    this.#tellFollowers();
  }

  #tellFollowers(): void {
    const { aborted } = this;
    if (aborted && this.#isCurrent) this.#run.signals.raise(this.id, () => encodeThrown(aborted.reason));
  }
}

/** By state, because a restart or a new generation replaces that, and numbers its signals afresh. */
const links = new WeakMap<RunState, Map<string, SignalLink>>();

export function linkTo(run: RunContext, id: string): SignalLink {
  const known = links.get(run.state) ?? new Map<string, SignalLink>();
  const link = known.get(id) ?? new SignalLink(run, id);
  links.set(run.state, known.set(id, link));
  return link;
}
