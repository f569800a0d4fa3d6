// The compiler wraps every function that has a directive in one of these.
import { appCode, type Closure, markFunction } from "../codec/references.ts";
import { appRegistry, type Registry } from "./registry.ts";
import {
  type AsyncFunction,
  currentScope,
  inScope,
  type StepDefinition,
  type StepPolicy,
  type WorkflowScope,
} from "./scope.ts";

export type Step<Fn> = Fn & StepPolicy & { stepId: string };

interface Named {
  /** As it is written, for stacks. */
  name?: string;
}

interface StepOptions extends Named {
  usesThis?: boolean;
}

/** They are safe to repeat and their refusals are final, so only crashes and outages use these up: some eight minutes. */
const BUILT_IN_RETRIES = 100;
const BOUND = "step//perdure//bind";

export type Captured = Record<string, unknown>;
export type NestedStep<Fn> = (capture: () => Captured, receiver?: () => unknown) => Step<Fn>;

export interface WorkflowOptions extends Named {
  receiver?: () => unknown;
}

export function restoreName(body: AsyncFunction, { name }: Named): void {
  if (name !== undefined && body.name !== name) Object.defineProperty(body, "name", { value: name });
}

export function resembling<Fn extends object>(wrapper: Fn, { name, length }: AsyncFunction): Fn {
  return Object.defineProperties(wrapper, { name: { value: name }, length: { value: length } });
}

/** With an `owner`, a stub that is always a step of that execution. Without, it goes by the scope of each call. */
export function wrapStep(
  definition: StepDefinition,
  closure?: () => Closure,
  owner?: WorkflowScope,
): Step<AsyncFunction> {
  function step(this: unknown, ...args: never[]): Promise<unknown> {
    const current = currentScope();
    const scope = owner ?? current;
    if (scope?.kind !== "workflow") return definition.implement(closure?.() ?? {}).apply(this, args);
    const input = () => ({ args, ...(definition.usesThis && { thisVal: this }), ...closure?.() });
    const call = (): Promise<unknown> => scope.callStep(definition, step as StepPolicy, input);
    return scope === current ? call() : inScope(scope, call);
  }
  markFunction(step, { id: definition.id, closure });
  return Object.assign(Object.defineProperty(step, "bind", { value: bindStep }), { stepId: definition.id });
}

/** The built-in `bind` gives a function that cannot be stored. */
function bindStep(this: AsyncFunction, receiver: unknown, ...args: unknown[]): unknown {
  const bound = Function.prototype.bind.call(this, receiver, ...args);
  markFunction(bound, { id: BOUND, closure: () => ({ thisVal: receiver, closureVars: { step: this, args } }) });
  return Object.defineProperty(bound, "bind", { value: bindStep });
}

appCode.registerFunction(BOUND, (closure) => {
  const { thisVal, closureVars } = closure();
  const { step, args } = closureVars as { step: AsyncFunction; args: unknown[] };
  return bindStep.call(step, thisVal, ...args);
});

export function defineStep<Fn extends AsyncFunction>(
  id: string,
  body: Fn,
  options: StepOptions = {},
  { steps, code }: Registry = appRegistry,
): Step<Fn> {
  restoreName(body, options);
  const definition = { id, implement: () => body, ...options };
  const step = resembling(wrapStep(definition), body);
  steps.set(id, { definition, step });
  code.registerFunction(id, () => step);
  return step as Step<Fn>;
}

export const builtInId = (name: string): string => `step//perdure//${name}`;

/** A call on another run. From workflow code it is a step, so that a replay does not make it again. */
export function defineBuiltIn<Fn extends AsyncFunction>(name: string, body: Fn): Fn {
  const step = wrapStep({ id: builtInId(name), isBuiltIn: true, implement: () => body });
  return Object.assign(step, { maxRetries: BUILT_IN_RETRIES }) as AsyncFunction as Fn;
}

/** What stands where a nested step was written: it makes the step from the variables around it. */
export function nestedStep<Fn>(bind: (closure: () => Closure) => unknown): NestedStep<Fn> {
  return (capture, receiver) =>
    bind(() => ({ closureVars: capture(), ...(receiver && { thisVal: receiver() }) })) as Step<Fn>;
}

/** A step inside another function, lifted out of it. `factory` makes it again from the variables that it captured. */
export function defineNestedStep<Fn extends AsyncFunction>(
  id: string,
  factory: (this: unknown, captured: Captured) => Fn,
  options: StepOptions = {},
  { steps, code }: Registry = appRegistry,
): NestedStep<Fn> {
  const definition: StepDefinition = {
    id,
    implement: ({ closureVars = {}, thisVal }) => factory.call(thisVal, closureVars),
    ...options,
  };
  const bind = (closure: () => Closure): unknown => wrapStep(definition, closure);
  steps.set(id, { definition });
  code.registerFunction(id, bind);
  return nestedStep(bind);
}

/** The app's reference to a workflow. Its own `body` runs only if no bundle has the workflow. */
export function defineWorkflow<Fn extends AsyncFunction>(
  id: string,
  body: Fn,
  options: WorkflowOptions = {},
  { workflows, code }: Registry = appRegistry,
): Fn & { workflowId: string } {
  function workflow(this: unknown, ...args: never[]): Promise<unknown> {
    const scope = currentScope();
    if (scope?.kind === "workflow") return (scope.realm?.workflowById(id) ?? body).apply(this, args);
    const name = body.name || "workflow";
    const advice = `Start it with start(${name}, [...]) from "workflow/api".`;
    return Promise.reject(new Error(`${name} is a workflow, so only another workflow can call it. ${advice}`));
  }
  restoreName(body, options);
  workflows.set(id, (args) => body.apply(options.receiver?.(), args as never[]));
  markFunction(workflow, { id });
  code.registerFunction(id, () => workflow);
  return Object.assign(resembling(workflow, body) as Fn, { workflowId: id });
}
