// The workflow bundles that the build has registered, and the app's modules that they need loaded.
import { inScope } from "./scope.ts";

export interface WorkflowBundle {
  /** For each workflow and class in the bundle, by id, the file that defines it. */
  homes: Record<string, string>;
  /** The ids of the steps and workflows that a value of the app's may hold. */
  held: string[];
  /** The app's files that define or lend something, and that the entry does not load by itself. */
  deferred: Record<string, () => Promise<unknown>>;
  /** A test's bundle knows what the test sets up, so it goes before the Worker's. */
  isPreferred?: boolean;
  /** Gives a function for each home, which evaluates that file and what it imports. */
  evaluate(realm: never): Record<string, () => unknown>;
}

const bundles = new Map<string, WorkflowBundle>();
const unloaded = new Map<string, () => Promise<unknown>>();

/** What each deferred file threw as it loaded. */
export const loadFailures = new Map<string, unknown>();

/** A dev server registers a bundle again, under the same name, after an edit. */
export function registerBundle(name: string, bundle: WorkflowBundle): void {
  bundles.set(name, bundle);
  for (const [file, load] of Object.entries(bundle.deferred)) unloaded.set(file, load);
}

export const hasBundle = (): boolean => bundles.size > 0;

export function bundleOf(workflowId: string): WorkflowBundle | undefined {
  const holders = [...bundles.values()].filter(({ homes }) => Object.hasOwn(homes, workflowId));
  return holders.find(({ isPreferred }) => isPreferred) ?? holders[0];
}

export const bundledWorkflowIds = (): string[] =>
  [...bundles.values()].flatMap(({ homes }) => Object.keys(homes)).filter((id) => id.startsWith("workflow//"));

/** Each caller loads for itself: a promise of another request's would never settle if that request ended. */
async function loadDeferred(): Promise<void> {
  for (const [file, load] of unloaded) {
    try {
      await load();
      loadFailures.delete(file);
    } catch (error) {
      console.error(`${file} could not be loaded, so its workflows, steps and classes are not registered.`, error);
      loadFailures.set(file, error);
    }
    unloaded.delete(file);
  }
}

/**
 * Acts once every step and class is registered. Deferred files load here and not at startup, where the platform
 * forbids what they may do, and where one that throws would take the whole Worker down.
 */
export function whenLoaded<Result>(action: () => Promise<Result>): Promise<Result> {
  return unloaded.size === 0 ? action() : inScope(undefined, loadDeferred).then(action);
}

/** The variables and imports that a module of the app lends to workflow code. */
export function lentBy(file: string): Record<string, unknown> | undefined {
  return Reflect.get(globalThis, Symbol.for("perdure.lent"))?.[file];
}
