import { encodeThrown } from "../codec/value.ts";
import type { Run } from "../engine/run.ts";
import { isOver, type RunState } from "../journal/state.ts";

type Follower = (reason: unknown) => void;

/** One abort signal as a run's steps see it. It outlives executions, since running attempts do. */
export class SignalLink {
  readonly id: string;
  aborted: { reason: unknown } | undefined;
  readonly followers = new Set<Follower>();
  readonly #run: Run;
  readonly #state: RunState;

  constructor(run: Run, id: string) {
    this.id = id;
    this.#run = run;
    this.#state = run.state;
  }

  /** The workflow aborted it. That needs no entry, since a replay aborts it again at the same point. */
  spread(reason: unknown): void {
    if (this.aborted) return;
    this.aborted = { reason };
    for (const follower of this.followers) follower(reason);
  }

  /** A step aborted it. The workflow must learn of that through the log. */
  announce(reason: unknown): void {
    if (this.aborted || this.#run.state !== this.#state || isOver(this.#state)) return;
    this.#run.record({ type: "aborted", id: this.id }, encodeThrown(reason));
    this.spread(reason);
    this.#run.drive();
  }
}

/** By state, because a restart or a new generation replaces that, and numbers its signals afresh. */
const links = new WeakMap<RunState, Map<string, SignalLink>>();

export function linkTo(run: Run, id: string): SignalLink {
  const known = links.get(run.state) ?? new Map<string, SignalLink>();
  const link = known.get(id) ?? new SignalLink(run, id);
  links.set(run.state, known.set(id, link));
  return link;
}
