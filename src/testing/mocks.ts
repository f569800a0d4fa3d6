import { opAt } from "../journal/state.ts";
import { overrides } from "../scope/platform.ts";
import { currentScope, type StepScope } from "../scope/scope.ts";
import { type RunReference, runIdOf, whileBlocked } from "./objects.ts";

export interface StepMockOptions {
  /** Only this attempt, or these, counting from 1. */
  attempt?: number | number[];
  /** Only in this run. The id of a class-style instance will do, so that its first step can be mocked too. */
  run?: RunReference;
}

/** What a mocked step does instead of its body. Until told, it returns `undefined`. */
export interface StepMock<Args extends unknown[] = unknown[], Result = unknown> {
  /** The arguments of each attempt that the mock has stood in for. */
  readonly calls: Args[];
  returns(result: Result): this;
  /** The step's retry policy applies as usual. */
  throws(error: unknown): this;
  /** Never ends, and lets time pass, so that the step's timeout strikes. */
  hangs(): this;
  /** Runs as a step's body does, so it can use `getStepMetadata` and `getWritable`. */
  runs(body: (...args: Args) => Result | Promise<Result>): this;
}

class Mock implements StepMock {
  readonly calls: unknown[][] = [];
  readonly #name: string;
  readonly #attempts: number[] | undefined;
  readonly #run: string | undefined;
  #body = (..._args: unknown[]): unknown => undefined;

  constructor(name: string, { attempt, run }: StepMockOptions) {
    this.#name = name;
    this.#attempts = attempt === undefined ? undefined : [attempt].flat();
    this.#run = run === undefined || typeof run === "string" ? run : runIdOf(run);
    if (this.#attempts?.some((number) => !Number.isInteger(number) || number < 1)) {
      throw new RangeError(`Attempts count from 1, so there is no attempt ${attempt}.`);
    }
  }

  returns(result: unknown): this {
    return this.runs(() => result);
  }

  throws(error: unknown): this {
    return this.runs(() => Promise.reject(error));
  }

  hangs(): this {
    return this.runs(() => whileBlocked(new Promise(() => {}), () => true));
  }

  runs(body: (...args: unknown[]) => unknown): this {
    this.#body = body;
    return this;
  }

  appliesTo({ name, attempt, run }: StepScope): boolean {
    const { runId, instanceId, style } = run.state.header;
    const isShortName =
      style === "directives" && name.endsWith(`/${this.#name}`) && !name.startsWith("step//perdure//");
    return (
      (name === this.#name || isShortName) &&
      (this.#attempts?.includes(attempt.number) ?? true) &&
      (this.#run === undefined || this.#run === runId || this.#run === instanceId)
    );
  }

  readonly standIn = (...args: unknown[]): unknown => {
    this.calls.push(args);
    return this.#body(...args);
  };
}

let mocks: Mock[] = [];

overrides.stepBody = () => {
  const scope = currentScope() as StepScope;
  const op = opAt(scope.run.state, scope.attempt.op);
  // A rollback handler goes by the name of the step that it undoes.
  if (op?.kind === "step" && op.rollback) return undefined;
  return mocks.findLast((mock) => mock.appliesTo(scope))?.standIn;
};

/**
 * Replaces a step's body. Give a "use step" function or its name, or the name that a class gives to `step.do`.
 * Where several mocks apply, the latest wins. Where none does, the real body runs.
 */
export function mockStep<Args extends unknown[] = unknown[], Result = unknown>(
  step: ((...args: Args) => Promise<Result>) | string,
  options: StepMockOptions = {},
): StepMock<Args, Result> {
  const name = typeof step === "string" ? step : (step as { stepId?: string } | undefined)?.stepId;
  if (!name) {
    throw new TypeError(
      'mockStep() needs a "use step" function or the name of a step. Check that the Vitest config has perdure() among its plugins.',
    );
  }
  const mock = new Mock(name, options);
  mocks.push(mock);
  return mock as StepMock as StepMock<Args, Result>;
}

export function clearMocks(): void {
  mocks = [];
}
