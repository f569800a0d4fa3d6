// The compiler wraps every function that has a directive in one of these.
import { type Closure, markFunction, registerFunction } from "../codec/references.ts";
import { type AsyncFunction, currentScope, type StepDefinition, type StepPolicy } from "./scope.ts";

export type Step<Fn> = Fn & StepPolicy & { stepId: string };

interface StepOptions {
  usesThis?: boolean;
}

/** They are safe to repeat and their refusals are final, so only crashes and outages use these up: some eight minutes. */
const BUILT_IN_RETRIES = 100;
const BOUND = "step//perdure//bind";

const workflows = new Map<string, (args: unknown[]) => Promise<unknown>>();

export const workflowById = (id: string): ((args: unknown[]) => Promise<unknown>) | undefined => workflows.get(id);
export const workflowIds = (): string[] => [...workflows.keys()];

function resembling<Fn extends object>(wrapper: Fn, { name, length }: AsyncFunction): Fn {
  return Object.defineProperties(wrapper, { name: { value: name }, length: { value: length } });
}

function wrapStep(definition: StepDefinition, usesThis: boolean, closure?: () => Closure): Step<AsyncFunction> {
  function step(this: unknown, ...args: never[]): Promise<unknown> {
    const scope = currentScope();
    if (scope?.kind !== "workflow") return definition.implement(closure?.() ?? {}).apply(this, args);
    const input = () => ({ args, ...(usesThis && { thisVal: this }), ...closure?.() });
    return scope.callStep(definition, step as StepPolicy, input);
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

registerFunction(BOUND, (closure) => {
  const { thisVal, closureVars } = closure();
  const { step, args } = closureVars as { step: AsyncFunction; args: unknown[] };
  return bindStep.call(step, thisVal, ...args);
});

export function defineStep<Fn extends AsyncFunction>(id: string, body: Fn, options: StepOptions = {}): Step<Fn> {
  const step = resembling(wrapStep({ id, implement: () => body }, options.usesThis === true), body);
  registerFunction(id, () => step);
  return step as Step<Fn>;
}

export const builtInId = (name: string): string => `step//perdure//${name}`;

/** A call on another run. From workflow code it is a step, so that a replay does not make it again. */
export function defineBuiltIn<Fn extends AsyncFunction>(name: string, body: Fn): Fn {
  const step = wrapStep({ id: builtInId(name), isBuiltIn: true, implement: () => body }, false);
  return Object.assign(step, { maxRetries: BUILT_IN_RETRIES }) as AsyncFunction as Fn;
}

type Captured = Record<string, unknown>;

/** A step inside another function, lifted out of it. `factory` makes it again from the variables that it captured. */
export function defineNestedStep<Fn extends AsyncFunction>(
  id: string,
  factory: (this: unknown, captured: Captured) => Fn,
  options: StepOptions = {},
): (capture: () => Captured, receiver?: () => unknown) => Step<Fn> {
  const definition: StepDefinition = {
    id,
    implement: ({ closureVars = {}, thisVal }) => factory.call(thisVal, closureVars),
  };
  const bind = (closure: () => Closure) => wrapStep(definition, options.usesThis === true, closure) as Step<Fn>;
  registerFunction(id, bind);
  return (capture, receiver) => bind(() => ({ closureVars: capture(), ...(receiver && { thisVal: receiver() }) }));
}

export function defineWorkflow<Fn extends AsyncFunction>(
  id: string,
  body: Fn,
  options: { receiver?: () => unknown } = {},
): Fn & { workflowId: string } {
  function workflow(this: unknown, ...args: never[]): Promise<unknown> {
    if (currentScope()?.kind === "workflow") return body.apply(this, args);
    const name = body.name || "workflow";
    const advice = `Start it with start(${name}, [...]) from "workflow/api".`;
    return Promise.reject(new Error(`${name} is a workflow, so only another workflow can call it. ${advice}`));
  }
  workflows.set(id, (args) => body.apply(options.receiver?.(), args as never[]));
  markFunction(workflow, { id });
  registerFunction(id, () => workflow);
  return Object.assign(resembling(workflow, body) as Fn, { workflowId: id });
}

/** A module variable that only workflow code writes to. Runs share an isolate, so each execution gets its own. */
export function perRun<State>(create: () => State): () => State {
  const outsideWorkflows = new Map<unknown, unknown>();
  return () => {
    const scope = currentScope();
    const states = scope?.kind === "workflow" ? scope.moduleState : outsideWorkflows;
    if (!states.has(create)) states.set(create, create());
    return states.get(create) as State;
  };
}
