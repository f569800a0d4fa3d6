import { returnValueOf } from "../client/run.ts";
import { revive, reviveWith } from "../client/values.ts";
import { writableTo } from "../client/writable.ts";
import type { SignalRef } from "../codec/boundary.ts";
import { type Duration, isAbsolute, toDeadline } from "../codec/duration.ts";
import { FatalError, WorkflowRunCancelledError } from "../codec/errors.ts";
import { type CodeTable, MissingCodeError } from "../codec/references.ts";
import { type Encoded, encodeNow, encodeThrown } from "../codec/value.ts";
import type { Coroutine, Execution, Flow, Listener, Outcome, Program, RunContext } from "../engine/program.ts";
import { type Declaration, flowOf, hasLimits } from "../scope/flow.ts";
import type { Registry, WorkflowBody, WorkflowBundle } from "../scope/registry.ts";
import {
  type Continuation,
  currentScope,
  inScope,
  type StepDefinition,
  type StepInput,
  type StepPolicy,
  type WorkflowScope,
} from "../scope/scope.ts";
import { type ExportRules, LocalExport } from "../steps/local-export.ts";
import { Races } from "./races.ts";
import { RunRandom } from "./random.ts";
import { Realm } from "./realm/realm.ts";
import { type Caller, DirectiveCall } from "./step-call.ts";
import { WorkflowSignals } from "./workflow-signals.ts";

type Settler = (value: unknown) => void;

const ignore = (): void => {};

/** A promise that the code may come to much later, so its rejection is not yet an unhandled one. */
function quietPromise<Value>(): PromiseWithResolvers<Value> {
  const resolvers = Promise.withResolvers<Value>();
  resolvers.promise.catch(ignore);
  return resolvers;
}

/** One execution of a "use workflow" function, as its code sees it. */
export class WorkflowCoroutine implements WorkflowScope, Coroutine, Caller {
  readonly kind = "workflow";
  readonly run: RunContext;
  readonly execution: Execution;
  readonly random: RunRandom;
  readonly registry: Registry;
  readonly realm: Realm | undefined;
  readonly code: CodeTable;
  readonly races: Races;
  readonly cancellation = Promise.withResolvers<string | undefined>();
  continuation: Continuation | undefined;
  readonly #signals: WorkflowSignals;
  /** The sleeps and hook reads that a graceful cancel would interrupt. */
  readonly #interruptible = new Set<Settler>();
  #isCancelling = false;

  constructor(execution: Execution, registry: Registry, bundle: WorkflowBundle | undefined) {
    this.execution = execution;
    this.run = execution.run;
    this.random = new RunRandom(this.run.state.seed);
    this.registry = registry;
    this.realm = bundle && new Realm(bundle, registry, this);
    this.code = this.realm ?? registry.code;
    this.races = new Races(execution);
    this.#signals = new WorkflowSignals(execution);
  }

  start(workflow: WorkflowBody): void {
    const finish = (outcome: Outcome): void => this.execution.finish(outcome);
    const fail = (error: unknown): void => finish(this.#failure(error));
    const run = (args: unknown): void =>
      void workflow(args as unknown[])
        .then((result) => this.#success(result))
        .then(finish, fail);
    this.settle(this.execution.input, (args) => inScope(this, () => run(args)), fail);
  }

  async #success(result: unknown): Promise<Outcome> {
    const { continuation } = this;
    if (continuation && result !== continuation) {
      throw new FatalError(
        "continueAsNew() was called, but its result was not returned. Write: return continueAsNew(...)",
      );
    }
    const signals: string[] = [];
    const streams: string[] = [];
    const onStream = (name: string): void => void streams.push(name);
    const signal = (passedOn: AbortSignal): string | undefined => {
      const id = this.#signals.idOf(passedOn);
      if (id !== undefined) signals.push(id);
      return id;
    };
    const encoded = continuation
      ? this.encode(continuation.args, "The arguments of continueAsNew", { envelopeDepth: 1, signal, onStream })
      : this.encode(result, `The result of ${this.run.state.header.workflow}`, { onStream: this.run.streams.share });
    const value = encoded instanceof Promise ? await this.execution.inTurn(encoded) : encoded;
    return continuation ? { status: "continued", value, signals, streams } : { status: "completed", value };
  }

  #failure(error: unknown): Outcome {
    const { header, cancelling } = this.run.state;
    const isOwnCancellation = (thrown: unknown): boolean =>
      WorkflowRunCancelledError.is(thrown) && thrown.runId === header.runId;
    if (this.#isCancelling && (isOwnCancellation(error) || isOwnCancellation((error as Error | undefined)?.cause))) {
      return { status: "cancelled", reason: cancelling?.reason };
    }
    return { status: "failed", errorCode: "USER_ERROR", value: encodeThrown(error) };
  }

  encode(
    value: unknown,
    what: string,
    options: Partial<ExportRules> & { envelopeDepth?: number } = {},
  ): Encoded | Promise<Encoded> {
    const rules = { isAbandoned: () => this.execution.isOver, signal: () => undefined, ...options };
    return LocalExport.encode(this.run, rules, value, what, options.envelopeDepth);
  }

  /** Decodes a value for the code. Missing code stalls the run; any other trouble is the code's to catch. */
  settle(value: Encoded | undefined, resolve: Settler, reject: Settler, convert = revive): void {
    let revived: unknown;
    try {
      revived = inScope(this, () => convert(value));
    } catch (error) {
      if (error instanceof MissingCodeError) this.execution.reject(error.message);
      else reject(error);
      return;
    }
    resolve(revived);
  }

  readonly receive: Listener = (entry, value) => {
    if (entry.type === "aborted") {
      this.settle(value, (reason) => inScope(this, () => this.#signals.abort(entry.id, reason)), ignore);
    } else if (entry.type === "cancelling") {
      this.#cancel(entry.reason);
    }
  };

  /** Code that races `cancelled()` against a wait must see it win, so the waits are interrupted a slice later. */
  #cancel(reason: string | undefined): void {
    const pending = [...this.#interruptible];
    this.#isCancelling = true;
    this.cancellation.resolve(reason);
    this.execution.inTurn(Promise.resolve()).then(() => {
      const error = new WorkflowRunCancelledError(this.run.state.header.runId, reason);
      for (const interrupt of pending) if (this.#interruptible.delete(interrupt)) interrupt(error);
    });
  }

  /** Returns the function to call when the wait is over. */
  untilCancelled(interrupt: Settler): () => void {
    this.#interruptible.add(interrupt);
    return () => this.#interruptible.delete(interrupt);
  }

  callStep(definition: StepDefinition, policy: StepPolicy, input: () => StepInput): Promise<unknown> {
    return this.races.exempt(this.#callStep(definition, policy, input));
  }

  async #callStep(definition: StepDefinition, policy: StepPolicy, input: () => StepInput): Promise<unknown> {
    const call = new DirectiveCall(this, definition, policy, input);
    const { promise, resolve, reject } = Promise.withResolvers<unknown>();
    this.execution.step(call, (entry, value) => this.settle(value, entry.type === "done" ? resolve : reject, reject));
    return promise;
  }

  exportSignal(signal: AbortSignal, controller?: AbortController): string | undefined {
    return this.#signals.export(signal, controller);
  }

  sleep(duration: Duration): Promise<void> {
    const until = toDeadline(duration, this.run.clock.now());
    const { promise, resolve, reject } = quietPromise<void>();
    this.races.exempt(promise);
    const leave = this.untilCancelled((error) => {
      wait.dispose();
      reject(error);
    });
    const wait = this.execution.wait({ name: "", until, isRelative: !isAbsolute(duration) }, () => {
      leave();
      resolve();
    });
    return promise;
  }

  join(runId: string): Promise<unknown> {
    const { promise, resolve, reject } = quietPromise<unknown>();
    this.execution.join(runId, (entry, value) => {
      const ending = entry.type === "done" ? entry.ending : undefined;
      this.settle(value, resolve, reject, () => returnValueOf(runId, { ending, value }));
    });
    return promise;
  }

  /** Does something to the run once, however often the code is replayed, and fails the same way each time. */
  effect(name: string, perform: () => void): void {
    const error = this.execution.effect(name, perform);
    if (error !== undefined) throw revive(error);
  }

  writable(name: string): WritableStream {
    const { run } = this;
    const change = (verb: string, apply: () => void): undefined =>
      void this.effect(`a ${verb} of the stream ${JSON.stringify(name)}`, () => run.streams.accepts(name) && apply());
    return writableTo({
      write: (chunk) =>
        change("write", () => run.streams.append(name, encodeNow(chunk, { what: "A chunk written by workflow code" }))),
      close: () => change("close", () => run.streams.close(name)),
    });
  }

  controller(ref: SignalRef): AbortController {
    return this.#signals.import(ref);
  }
}

export function currentWorkflow(): WorkflowCoroutine | undefined {
  const scope = currentScope();
  return scope?.kind === "workflow" ? (scope as WorkflowCoroutine) : undefined;
}

export function requireWorkflow(name: string): WorkflowCoroutine {
  const coroutine = currentWorkflow();
  if (coroutine) return coroutine;
  const place = currentScope()?.kind === "step" ? "from a step" : "outside a workflow";
  throw new FatalError(
    `${name}() was called ${place}. Call it from a "use workflow" function, or from one that it calls.`,
  );
}

export function directiveProgram(workflowId: string, registry: Registry): Program | undefined {
  const inApp = registry.workflowById(workflowId);
  const reference = registry.code.functionById(workflowId)?.(() => ({})) as
    | (Declaration & { versioning?: unknown })
    | undefined;
  const flowFor = (input: Encoded): Flow =>
    flowOf(
      reference ?? {},
      { name: workflowId, source: workflowId },
      () => reviveWith(registry.code, input) as unknown[],
    );
  return (
    inApp && {
      pure: true,
      flowFor: reference && hasLimits(reference) ? flowFor : undefined,
      isAtMostOnce: (id) => Object(registry.code.functionById(id)?.(() => ({}))).maxRetries === 0,
      followsLatest: reference?.versioning === "latest",
      start(execution) {
        const coroutine = new WorkflowCoroutine(execution, registry, registry.bundleOf(workflowId));
        const workflow = coroutine.realm ? coroutine.realm.entryOf(workflowId) : inApp;
        if (workflow) coroutine.start(workflow);
        return coroutine;
      },
    }
  );
}
