import { controllerFrom, type SignalRef } from "../codec/boundary.ts";
import type { Execution, RunContext } from "../engine/program.ts";
import { linkTo } from "../steps/signals.ts";

/** Connects the abort signals of one execution to the steps that were given them, in both directions. */
export class WorkflowSignals {
  readonly #execution: Execution;
  readonly #run: RunContext;
  readonly #ids = new WeakMap<AbortSignal, string>();
  readonly #controllers = new Map<string, AbortController[]>();
  /** A payload is not decoded until it is read, so its signal may be aborted before there is a controller. */
  readonly #earlyAborts = new Map<string, unknown>();
  #exported = 0;

  constructor(execution: Execution) {
    this.#execution = execution;
    this.#run = execution.run;
  }

  /** A replay exports the same signals in the same order, so counting them gives the same ids. */
  export(signal: AbortSignal, controller?: AbortController): string {
    const id = this.#ids.get(signal) ?? this.#adopt(signal, this.#nextId());
    if (controller) this.#register(id, controller);
    return id;
  }

  /** The id of a signal that a step or another run may know, so that a new generation can stay connected to them. */
  idOf(signal: AbortSignal): string | undefined {
    return this.#ids.get(signal);
  }

  /** One from an earlier generation may have come in with the arguments. */
  #nextId(): string {
    const id = `${this.#run.state.header.runId}:${this.#exported++}`;
    return this.#controllers.has(id) ? this.#nextId() : id;
  }

  import(ref: SignalRef): AbortController {
    const controller = controllerFrom(ref);
    if (ref.id === undefined) return controller;
    const earlier = this.#controllers.get(ref.id)?.[0];
    if (earlier) return earlier;
    this.#register(this.#adopt(controller.signal, ref.id), controller);
    if (this.#earlyAborts.has(ref.id) && this.#execution.follows("early-abort"))
      controller.abort(this.#earlyAborts.get(ref.id));
    return controller;
  }

  /** The log says that a step, or whoever sent the signal, has aborted it. */
  abort(id: string, reason: unknown): void {
    if (!this.#controllers.has(id)) this.#earlyAborts.set(id, reason);
    for (const controller of this.#controllers.get(id) ?? []) controller.abort(reason);
    linkTo(this.#run, id).spread(reason);
  }

  #adopt(signal: AbortSignal, id: string): string {
    const link = linkTo(this.#run, id);
    this.#ids.set(signal, id);
    signal.addEventListener("abort", () => link.spread(signal.reason), { once: true });
    return id;
  }

  #register(id: string, controller: AbortController): void {
    const known = this.#controllers.get(id) ?? [];
    if (!known.includes(controller)) this.#controllers.set(id, [...known, controller]);
  }
}
