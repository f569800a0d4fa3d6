import { revive } from "../client/values.ts";
import { type Duration, toDeadline, toMilliseconds } from "../codec/duration.ts";
import { FatalError, messageOf, WorkflowError, WorkflowTimeoutError } from "../codec/errors.ts";
import type { Encoded } from "../codec/value.ts";
import type { Execution } from "../engine/execution.ts";
import type { Attempt, Verdict } from "../engine/program.ts";
import type { Entry, Label } from "../journal/entries.ts";
import { opAt } from "../journal/state.ts";
import { currentScope } from "../scope/scope.ts";
import { AttemptScope } from "../steps/attempt-scope.ts";
import {
  checkStepName,
  DEFAULT_CONFIG,
  isBrokenStub,
  type Policy,
  resolvePolicy,
  retryDelayMs,
  type StepConfig,
  type StepContext,
} from "./config.ts";
import { checkEventType } from "./names.ts";

const DEFAULT_EVENT_TIMEOUT = "24 hours";
const DELAY_FUNCTION_MS = 5000;

type Body = (ctx: StepContext) => unknown;
type Handler = (context: { ctx: StepContext; error: unknown; output: unknown; stepName: string }) => unknown;

interface RollbackOptions {
  rollback?: Handler;
  rollbackConfig?: StepConfig;
}

interface Settled {
  entry: Entry;
  value: Encoded | undefined;
}

interface Undo {
  label: Required<Label>;
  handler: Handler;
  policy: Policy;
  original: { policy: Policy; settled: Promise<Settled> };
}

const never = <Value>(): Promise<Value> => new Promise(() => {});

/** A function that came over RPC is only lent for the call that brought it. */
const retained = <Fn extends object>(fn: Fn): Fn => (fn as { dup?(): Fn }).dup?.() ?? fn;

/** The operations behind the `step` that a class's `run` is given. */
export class Steps {
  readonly #execution: Execution;
  readonly #counts = new Map<string, number>();
  readonly #undos: Undo[] = [];
  readonly #thrown = new Set<unknown>();
  /** The run is being rolled back, so the workflow's own code gets no further. */
  #isFrozen = false;

  constructor(execution: Execution) {
    this.#execution = execution;
  }

  get #now(): number {
    return this.#execution.run.host.clock.now();
  }

  /** A plain object of closures: it can be taken apart, added to, and sent over RPC. */
  surface(): object {
    return {
      do: (name: string, ...rest: unknown[]) =>
        this.#do(name, ...(typeof rest[0] === "function" ? [undefined, ...rest] : rest)),
      sleep: async (name: string, duration: Duration) => this.#sleep(name, toDeadline(duration, this.#now)),
      sleepUntil: async (name: string, time: Date | number) => this.#sleep(name, toDeadline(new Date(time), this.#now)),
      waitForEvent: (
        name: string,
        what: string | { type: string; timeout?: Duration },
        options?: { timeout?: Duration },
      ) =>
        typeof what === "string"
          ? this.#event(name, what, options?.timeout, true)
          : this.#event(name, what?.type, what?.timeout, false),
    };
  }

  #label(kind: string, given: string): Required<Label> {
    const name = checkStepName(given);
    const count = (this.#counts.get(`${kind}:${name}`) ?? 0) + 1;
    this.#counts.set(`${kind}:${name}`, count);
    return { name, count };
  }

  async #do(name: string, ...[config, body, options]: unknown[]): Promise<unknown> {
    if (this.#isFrozen) return this.#refuse();
    const policy = resolvePolicy(name, config as StepConfig | undefined, this.#now);
    const { rollback, rollbackConfig } = (options ?? {}) as RollbackOptions;
    if (typeof body !== "function") throw new TypeError(`Step "${name}" needs a function to run.`);
    if (rollback !== undefined && typeof rollback !== "function")
      throw new TypeError(`The rollback of step "${name}" must be a function.`);
    const undoPolicy = rollback && resolvePolicy(name, rollbackConfig, this.#now);
    const label = this.#label("do", name);
    const settled = this.#submit(label, policy, body as Body);
    if (rollback && undoPolicy)
      this.#undos.push({ label, handler: retained(rollback), policy: undoPolicy, original: { policy, settled } });
    const { entry, value } = await settled;
    if (this.#isFrozen) return never();
    const result = revive(value);
    if (entry.type !== "failed") return result;
    this.#thrown.add(result);
    throw result;
  }

  /** Whether the error is a step's recorded failure, which entering `run` again would only meet again. */
  hasThrown(error: unknown): boolean {
    return this.#thrown.has(error);
  }

  #submit(label: Required<Label>, policy: Policy, body: Body, rollback?: true): Promise<Settled> {
    const { run } = this.#execution;
    const { config, timeoutMs } = policy;
    const contextOf = (attempt: Attempt): StepContext => ({
      step: { ...label },
      attempt: attempt.number,
      config: { ...config, retries: { ...config.retries } },
    });
    return new Promise((resolve) => {
      this.#execution.step(
        {
          ...label,
          rollback,
          timeoutMs,
          sensitive: config.sensitive && true,
          config: config === DEFAULT_CONFIG ? undefined : config,
          run: (attempt) =>
            new AttemptScope(run, attempt, label.name, true).perform(() => ({ body, args: [contextOf(attempt)] })),
          judge: (error, attempt) => this.#judge(policy, contextOf(attempt), error),
        },
        (entry, value) => resolve({ entry, value }),
      );
    });
  }

  async #judge(policy: Policy, ctx: StepContext, error: unknown): Promise<Verdict> {
    const { run } = this.#execution;
    const { promise: tooSlow, reject } = Promise.withResolvers<never>();
    const cancelTimer = run.host.clock.after(DELAY_FUNCTION_MS, () =>
      reject(new WorkflowTimeoutError(DELAY_FUNCTION_MS)),
    );
    try {
      return { error, retryInMs: await Promise.race([retryDelayMs(policy, ctx, error, () => this.#now), tooSlow]) };
    } catch (cause) {
      const message = `The retry delay of step "${ctx.step.name}" failed: ${messageOf(cause)}`;
      return { error: Object.assign(new WorkflowError(message, { cause: error }), { name: "NonRetryableDelayError" }) };
    } finally {
      cancelTimer();
      // The stub is held by the code outside the step, which only entering `run` again can renew.
      if (isBrokenStub(error) && run.execution === this.#execution) run.dropExecution();
    }
  }

  #wait(label: Label, until: number, event?: string): Promise<Settled> {
    return new Promise((resolve) => {
      this.#execution.wait({ ...label, until, event }, (entry, value) => this.#isFrozen || resolve({ entry, value }));
    });
  }

  async #sleep(name: string, until: number): Promise<void> {
    await (this.#isFrozen ? this.#refuse() : this.#wait(this.#label("sleep", name), until));
  }

  async #event(name: string, given: string, timeout: Duration | undefined, isLenient: boolean): Promise<unknown> {
    if (this.#isFrozen) return this.#refuse();
    const type = checkEventType(given);
    const timeoutMs = toMilliseconds(timeout ?? DEFAULT_EVENT_TIMEOUT, this.#now);
    const { entry, value } = await this.#wait(this.#label("event", name), this.#now + timeoutMs, type);
    if (entry.type === "done" && entry.event)
      return { type, payload: revive(value), timestamp: new Date(entry.event.at) };
    if (isLenient) return null;
    throw new WorkflowTimeoutError(timeoutMs);
  }

  #refuse(): Promise<never> {
    if (currentScope()?.kind !== "step") return never();
    return Promise.reject(new FatalError("No step can be started while the run is being rolled back."));
  }

  /** Undoes the steps that have a handler, newest first, and stops at the first handler that fails for good. */
  async rollBack(error: unknown): Promise<void> {
    this.#isFrozen = true;
    if (this.#undos.length === 0) return;
    const { run } = this.#execution;
    if (this.#execution.isOver) return never();
    run.attempts.stopRetrying(new WorkflowError("The run was rolled back before this step had finished."));
    this.#execution.stir();
    const results = await Promise.all(this.#undos.map(({ original }) => original.settled));
    for (const [at, { label, handler, policy, original }] of [...this.#undos.entries()].reverse()) {
      const { entry, value } = results[at] as Settled;
      const attempt = opAt(run.state, "op" in entry ? (entry.op ?? 0) : 0);
      const ctx = {
        step: label,
        attempt: attempt?.kind === "step" ? attempt.attempt : 1,
        config: original.policy.config,
      };
      const undo = async (): Promise<void> => {
        await handler({
          ctx,
          error,
          output: entry.type === "done" ? revive(value) : undefined,
          stepName: `${label.name}-${label.count}`,
        });
      };
      if ((await this.#submit(label, policy, undo, true)).entry.type === "failed") return;
    }
  }
}
