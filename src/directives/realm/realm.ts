import { type Closure, type CodeTable, markClass, markFunction, type RegisteredClass } from "../../codec/references.ts";
import {
  type NestedStep,
  nestedStep,
  resembling,
  restoreName,
  type WorkflowOptions,
  wrapStep,
} from "../../scope/definitions.ts";
import type { Registry, WorkflowBody, WorkflowBundle } from "../../scope/registry.ts";
import { type AsyncFunction, inScope } from "../../scope/scope.ts";
import { describeLoadFailures } from "../../scope/unregistered.ts";
import { Binder, type RealmOwner } from "./binder.ts";
import { createGlobalObject, type GlobalReaders, type GlobalSetters } from "./global-object.ts";
import { adaptImport } from "./imports.ts";

const ignoreClosure = (): Closure => ({});

/** Each file is reported once in an isolate. */
const reported = new Set<string>();

/**
 * One evaluation of the workflow bundle, which belongs to one execution. It is the scope object that the bundle is a
 * function of, so the methods that compiled code calls change only together with the compiler.
 */
export class Realm implements CodeTable {
  readonly #bundle: WorkflowBundle;
  readonly #registry: Registry;
  readonly #owner: RealmOwner;
  readonly #binder: Binder;
  #homes: Record<string, () => unknown> | undefined;
  #hasStalled = false;
  /** A file that the app has loaded could not be evaluated again, so the app's own modules serve in its place. */
  #usesApp = false;
  readonly #loaded = new Map<unknown, unknown>();
  readonly #unloadable = new Set<string>();
  readonly #classes = new Map<string, RegisteredClass>();
  readonly #steps = new Map<string, AsyncFunction>();
  readonly #workflows = new Map<string, { workflow: AsyncFunction; entry: WorkflowBody }>();

  constructor(bundle: WorkflowBundle, registry: Registry, owner: RealmOwner) {
    this.#registry = registry;
    this.#bundle = bundle;
    this.#owner = owner;
    this.#binder = new Binder(owner);
  }

  // What the runtime asks for. Each evaluates only the file that defines the id, and what that imports.

  /** Gives nothing if the run has stalled instead. */
  entryOf(id: string): WorkflowBody | undefined {
    try {
      this.#usesApp = !this.#loadHomeOf(id);
      const entry = this.#usesApp ? this.#registry.workflowById(id) : this.#workflows.get(id)?.entry;
      return entry ?? this.#stall(`The workflow bundle did not define ${id}.`);
    } catch {
      return undefined;
    }
  }

  workflowById(id: string): AsyncFunction | undefined {
    return this.#loadHomeOf(id) ? this.#workflows.get(id)?.workflow : undefined;
  }

  classById(id: string): RegisteredClass | undefined {
    const isOwn = !this.#usesApp && (this.#classes.has(id) || this.#loadHomeOf(id));
    return (isOwn && this.#classes.get(id)) || this.#registry.code.classById(id);
  }

  functionById(id: string): ((closure: () => Closure) => unknown) | undefined {
    if (this.#registry.stepById(id)) return (closure) => this.#stub(id, closure);
    const workflow = this.#isHeld(id) ? undefined : this.workflowById(id);
    return workflow ? () => workflow : this.#registry.code.functionById(id);
  }

  /** Returns whether this execution has its own instance of the file. */
  #loadHomeOf(id: string): boolean {
    const file = this.#bundle.homes[id];
    if (typeof file !== "string" || this.#usesApp) return false;
    // Its steps may be registered, but what they use has not been set up.
    if (this.#registry.loadFailures.has(file)) this.#missing(`${id} cannot run.`);
    this.#homes ??= this.#bundle.evaluate(this as never);
    try {
      this.#evaluate(file, this.#homes[file] as () => unknown);
      return true;
    } catch (error) {
      if (this.#hasStalled) throw error;
      this.#reportFallback(file, error);
      return false;
    }
  }

  #reportFallback(file: string, error: unknown): void {
    if (reported.has(file)) return;
    reported.add(file);
    this.#owner.run.announce({ event: "module_shared", file, error });
  }

  #evaluate(name: string, evaluate: () => unknown): unknown {
    const owner = this.#owner;
    if (!this.#loaded.has(name))
      this.#loaded.set(
        name,
        inScope(owner, () => owner.random.whileLoading(evaluate)),
      );
    return this.#loaded.get(name);
  }

  /** A shared value may have the app's function as a key, so workflow code must have that very one. */
  #isHeld(id: string): boolean {
    return this.#bundle.held.includes(id);
  }

  /** The same for every call on a step that is not nested. It inherits the policy that the app has set. */
  #stub(id: string, closure: () => Closure): AsyncFunction {
    const { definition, step } = this.#registry.stepById(id) ?? this.#missing(`The step ${id} is not registered.`);
    if (!step) return wrapStep(definition, closure, this.#owner);
    if (this.#isHeld(id)) return step;
    let stub = this.#steps.get(id);
    stub ??= Object.setPrototypeOf(
      resembling(wrapStep(definition, undefined, this.#owner), step),
      step,
    ) as AsyncFunction;
    this.#steps.set(id, stub);
    return stub;
  }

  /** The fault is the deploy's and not the run's, so the run waits for the next deploy. */
  #stall(reason: string): never {
    this.#hasStalled = true;
    this.#owner.execution.reject(reason);
    throw new Error(reason);
  }

  #missing(problem: string): never {
    return this.#stall(
      `${problem} ${describeLoadFailures(this.#registry) ?? "The app has not loaded the file that has it."}`,
    );
  }

  // What the bundle calls.

  readonly defineStep = (id: string): AsyncFunction => this.#stub(id, ignoreClosure);

  readonly defineNestedStep = (id: string): NestedStep<AsyncFunction> =>
    nestedStep((closure) => this.#stub(id, closure));

  readonly defineWorkflow = (
    id: string,
    body: AsyncFunction,
    { receiver, name }: WorkflowOptions = {},
  ): AsyncFunction => {
    restoreName(body, { name });
    const reference = this.#registry.code.functionById(id)?.(ignoreClosure) as object | undefined;
    const workflow = Object.assign(Object.setPrototypeOf(body, reference ?? Function.prototype), { workflowId: id });
    markFunction(workflow, { id });
    this.#workflows.set(id, { workflow, entry: (args) => body.apply(receiver?.(), args as never[]) });
    return reference && this.#isHeld(id) ? (reference as AsyncFunction) : workflow;
  };

  readonly registerClass = (id: string, type: RegisteredClass): void => {
    this.#classes.set(id, type);
    markClass(type, id);
  };

  /** Evaluates a package, the first time that it is asked for. If that throws, the app's instance serves. */
  load(name: string, evaluate: () => unknown, borrow: () => unknown, file: string): unknown {
    if (this.#unloadable.has(name)) return borrow();
    if (this.#loaded.has(name)) return this.#loaded.get(name);
    try {
      return this.#evaluate(name, evaluate);
    } catch (error) {
      if (this.#hasStalled) throw error;
      this.#unloadable.add(name);
      this.#reportFallback(file, error);
      return borrow();
    }
  }

  /** What the app's own instance of a file has, of the things that are not evaluated for each execution. */
  borrow(file: string): Record<string, unknown> {
    return this.#registry.loans[file] ?? this.#missing(`Workflow code needs a value from ${file}.`);
  }

  /** An export of Perdure or of the platform, as workflow code in `file` should have it. */
  adapt(value: unknown, specifier: string, name: string, file: string): unknown {
    return adaptImport(this.#binder, value, { specifier, name, file });
  }

  /** Gives each global that the bundle names its value, now and whenever the code assigns to `globalThis`. */
  bindGlobals(setters: GlobalSetters, readers: GlobalReaders): void {
    createGlobalObject(this.#binder, setters, readers);
  }
}
