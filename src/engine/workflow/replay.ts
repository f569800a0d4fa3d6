// The two ways in which a history is matched against what the code asks for.
import type { Label } from "../../journal/entries.ts";
import type { Delivery, Op, RunState } from "../../journal/state.ts";
import type { Clock } from "../ports.ts";

/** The parts of an operation that must be the same for code and history to mean the same thing. */
export interface Identity extends Label {
  kind: Op["kind"];
  event?: string;
  rollback?: true;
}

export class Mismatch extends Error {}

export interface Replay {
  /** How many operations the code has asked for. */
  readonly issued: number;
  /** How far the deliveries have got. */
  readonly cursor: number;
  /** The recorded operation that the code is asking for, if there is one. Throws a `Mismatch`. */
  match(asked: Identity): Op | undefined;
  /** The next delivery before position `end` that the code is ready for. Throws a `Mismatch`. */
  next(end: number): Delivery | undefined;
  /** The code has done all that it can. Throws a `Mismatch` if history has more. */
  checkExhausted(codeDid: string): void;
  close(): void;
}

function describe({ kind, name }: Identity): string {
  if (kind === "step") return `a call of ${name}`;
  if (kind === "hook") return name ? `a hook with the token ${JSON.stringify(name)}` : "a hook with a generated token";
  if (kind === "join") return `a wait for the run ${name}`;
  return kind === "wait" ? "a sleep" : name;
}

/** For pure code: the nth operation asked for must be the nth recorded. */
export class PositionalReplay implements Replay {
  issued = 0;
  cursor = 0;
  readonly #state: RunState;
  readonly #identify: (op: Op) => Identity;

  constructor(state: RunState, identify: (op: Op) => Identity) {
    this.#state = state;
    this.#identify = identify;
  }

  match(asked: Identity): Op | undefined {
    const op = this.#state.ops[this.issued];
    const recorded = op && this.#identify(op);
    if (recorded && (recorded.kind !== asked.kind || recorded.name !== asked.name)) {
      this.checkExhausted(`made ${describe(asked)}`);
    }
    this.issued++;
    return op;
  }

  next(end: number): Delivery | undefined {
    const delivery = this.cursor < end ? this.#state.deliveries[this.cursor] : undefined;
    if (!delivery) return undefined;
    const unasked = this.#state.ops[this.issued];
    if (unasked && delivery.op && delivery.op.seq >= unasked.seq) this.checkExhausted("waited for something else");
    this.cursor++;
    return delivery;
  }

  checkExhausted(codeDid: string): void {
    const op = this.#state.ops[this.issued];
    if (!op) return;
    throw new Mismatch(
      `At position ${this.issued + 1} the history has ${describe(this.#identify(op))}, but the code ${codeDid}. ` +
        "Deploy code that matches, put the change behind patched(), or restart the run.",
    );
  }

  close(): void {}
}

/** How long a result waits for the code to ask for it, in case the code is only busy with I/O of its own. */
const PATIENCE_MS = { holdingUpOthers: 2000, otherwise: 30_000 };
/** Patience is used up a little at a time, so that a stretch of CPU work, in which no I/O can end, costs little. */
const PATIENCE_STEP_MS = 250;

const keyOf = ({ kind, event, rollback, count, name }: Identity): string =>
  `${event === undefined ? kind : "event"}${rollback ? "-rollback" : ""}:${count}:${name}`;

/** For code that may do I/O: operations match by label, and one that is never asked for is passed over. */
export class LabelledReplay implements Replay {
  issued = 0;
  cursor = 0;
  readonly #state: RunState;
  readonly #clock: Clock;
  readonly #wake: () => void;
  readonly #sync: () => Promise<void>;
  readonly #unasked: Map<string, Op>;
  /** Operations asked for that may have a result behind the one that is holding things up. */
  readonly #awaited = new Set<Op>();
  readonly #passedOver = new Map<Op, Delivery>();
  #late: Delivery[] = [];
  #isPatient = true;
  #waitedMs = 0;
  #patienceMs = 0;
  #cancelTimer: (() => void) | undefined;

  constructor(state: RunState, clock: Clock, wake: () => void, sync: () => Promise<void>) {
    this.#state = state;
    this.#clock = clock;
    this.#wake = wake;
    this.#sync = sync;
    this.#unasked = new Map(state.ops.map((op) => [keyOf(op), op]));
  }

  match(asked: Identity): Op | undefined {
    this.issued++;
    if (this.#unasked.size === 0) return undefined;
    const key = keyOf(asked);
    const op = this.#unasked.get(key);
    if (!op) return undefined;
    this.#unasked.delete(key);
    const late = this.#passedOver.get(op);
    if (late) this.#late = [...this.#late, late].sort((a, b) => a.seq - b.seq);
    else this.#awaited.add(op);
    return op;
  }

  next(end: number): Delivery | undefined {
    if (this.#late.length > 0) return this.#late.shift();
    for (; this.cursor < end; this.cursor++) {
      const delivery = this.#state.deliveries[this.cursor] as Delivery;
      if (delivery.op && this.#isUnasked(delivery.op)) {
        if (this.#isPatient) return this.#wait(end);
        this.#passedOver.set(delivery.op, delivery);
        continue;
      }
      if (delivery.op) this.#awaited.delete(delivery.op);
      this.close();
      this.cursor++;
      return delivery;
    }
    return undefined;
  }

  #isUnasked(op: Op): boolean {
    return this.#unasked.size > 0 && this.#unasked.has(keyOf(op));
  }

  #wait(end: number): undefined {
    const last = this.#state.deliveries[end - 1]?.op;
    // A request to cancel can wait: passing over the steps before it would leave them without their rollbacks.
    const holdsUpOthers =
      (last !== undefined && !this.#isUnasked(last)) || [...this.#awaited].some((op) => op.endSeq !== undefined);
    this.#patienceMs = holdsUpOthers ? PATIENCE_MS.holdingUpOthers : PATIENCE_MS.otherwise;
    if (!this.#cancelTimer) this.#waitOn();
  }

  #waitOn(): void {
    const cancelTimer = this.#clock.after(PATIENCE_STEP_MS, async () => {
      await this.#sync();
      if (this.#cancelTimer !== cancelTimer) return;
      this.#waitedMs += PATIENCE_STEP_MS;
      this.#isPatient = this.#waitedMs < this.#patienceMs;
      if (this.#isPatient) this.#waitOn();
      else this.#wake();
    });
    this.#cancelTimer = cancelTimer;
  }

  checkExhausted(): void {}

  close(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.#waitedMs = 0;
  }
}
