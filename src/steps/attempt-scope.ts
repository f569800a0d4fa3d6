import { writableTo } from "../client/writable.ts";
import { controllerFrom, type SignalRef } from "../codec/boundary.ts";
import type { Encoded } from "../codec/value.ts";
import type { Attempt } from "../engine/program.ts";
import type { Run } from "../engine/run.ts";
import { isOver } from "../journal/state.ts";
import { builtInId } from "../scope/definitions.ts";
import { overrides } from "../scope/platform.ts";
import { inScope, type StepScope } from "../scope/scope.ts";
import { appendChunk, type ExportRules, LocalExport } from "./local-export.ts";
import { linkTo } from "./signals.ts";

/** Whether a chunk may go into the stream. One that comes after the close is dropped, as a retry's may. */
export function accepts(run: Run, name: string): boolean {
  return !run.streams.isClosed(name) && !isOver(run.state);
}

/** What one attempt of a step, in either style, can reach: its metadata, the run's streams and its signals. */
export class AttemptScope implements StepScope {
  readonly kind = "step";
  readonly run: Run;
  readonly attempt: Attempt;
  readonly name: string;
  readonly #rules: ExportRules;
  readonly #pending = new Set<Promise<unknown>>();
  readonly #cleanups: (() => void)[] = [];
  /** Counts uses of writable streams, whose queues can only be seen to be empty by their going quiet. */
  #streamActivity = 0;

  constructor(run: Run, attempt: Attempt, name: string, strictStreams: boolean) {
    this.run = run;
    this.attempt = attempt;
    this.name = name;
    this.#rules = { isAbandoned: () => attempt.fenced, strictStreams };
  }

  /** Runs the body and encodes its result. Writes that it did not await land before the attempt ends. */
  perform(
    prepare: () => { body: (...args: never[]) => unknown; receiver?: unknown; args: unknown[] },
  ): Promise<Encoded> {
    return inScope(this, async () => {
      try {
        const { body, receiver, args } = prepare();
        const standIn = overrides.stepBody?.(this.name, this.run.state.header.runId);
        const result: unknown = await Reflect.apply(standIn ?? body, receiver, args);
        return await LocalExport.encode(this.run, this.#rules, result, `The result of ${this.name}`);
      } finally {
        if (this.#streamActivity > 0) await this.#drain();
        for (const cleanup of this.#cleanups) cleanup();
      }
    });
  }

  async #drain(): Promise<void> {
    for (let seen = 0; seen < this.#streamActivity && !this.attempt.fenced; ) {
      await Promise.allSettled(this.#pending);
      seen = this.#pending.size === 0 ? this.#streamActivity : 0;
      await this.run.host.clock.nextTurn();
    }
  }

  track(work?: Promise<unknown>): void {
    this.#streamActivity++;
    if (!work) return;
    const forget = (): boolean => this.#pending.delete(work);
    this.#pending.add(work);
    work.then(forget, forget);
  }

  writable(name: string): WritableStream {
    const { run, attempt } = this;
    const append = (chunk: Encoded): Promise<void> | undefined =>
      !attempt.fenced && accepts(run, name) ? appendChunk(run, name, chunk) : undefined;
    this.track();
    return writableTo({
      write: (chunk) => {
        const encoded = LocalExport.encode(run, this.#rules, chunk, "A stream chunk");
        return encoded instanceof Promise ? encoded.then(append) : append(encoded);
      },
      close: () => void (!attempt.fenced && accepts(run, name) && run.streams.close(name)),
      onUse: (work) => this.track(work),
    });
  }

  controller(ref: SignalRef): AbortController {
    const controller = controllerFrom(ref);
    if (ref.id === undefined) return controller;
    const link = linkTo(this.run, ref.id);
    if (link.aborted) controller.abort(link.aborted.reason);
    const follow = (reason: unknown): void => inScope(this, () => controller.abort(reason));
    link.followers.add(follow);
    // A signal that is given to a child run must go on following the parent's after the start has returned.
    if (this.name !== builtInId("start")) this.#cleanups.push(() => link.followers.delete(follow));
    controller.signal.addEventListener("abort", () => {
      if (!this.attempt.fenced) link.announce(controller.signal.reason);
    });
    return controller;
  }
}
