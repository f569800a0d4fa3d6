// The code of an older version. It is evaluated when one of its runs first wakes in the isolate, and not at startup.
import { messageOf } from "../codec/errors.ts";
import type { RegisteredClass } from "../codec/references.ts";
import type { WorkflowName } from "../engine/host.ts";
import type { Coroutine, Execution, Program } from "../engine/program.ts";
import { defineNestedStep, defineStep, defineWorkflow } from "../scope/definitions.ts";
import { appRegistry, Registry, type WorkflowBundle } from "../scope/registry.ts";
import { inScope } from "../scope/scope.ts";
import { keptPrograms, programIn } from "./programs.ts";

export interface KeptVersion {
  /** What its code fills in as it is evaluated. */
  registry: Registry;
  /** The ids of its "use workflow" functions. Only evaluating it tells which classes it binds. */
  workflows: string[];
  load(): Promise<unknown>;
  /** It makes code from strings as it loads, which the platform allows only at startup. */
  isEager?: boolean;
}

export class VersionLoader {
  readonly #version: string;
  readonly #kept: KeptVersion;
  #isLoaded = false;
  #failure: string | undefined;

  constructor(version: string, kept: KeptVersion) {
    this.#version = version;
    this.#kept = kept;
  }

  /** Each caller loads for itself: a promise of another request's would never settle if that request ended. */
  async load(): Promise<string | undefined> {
    if (this.#failure !== undefined) return this.#failure;
    try {
      await inScope(undefined, this.#kept.load);
      this.#isLoaded = true;
    } catch (error) {
      console.error(`The version ${this.#version} could not be loaded, so its runs stall.`, error);
      this.#failure ??= messageOf(error);
    }
    return this.#failure;
  }

  programFor(header: WorkflowName): Program | undefined {
    const { registry, workflows } = this.#kept;
    const isDirective = header.style === "directives";
    if (isDirective && !workflows.includes(header.workflow)) return undefined;
    if (this.#isLoaded && this.#failure === undefined) return programIn(registry, header);
    const loadFailure = this.#failure && `Its version ${this.#version} threw as it loaded (${this.#failure}).`;
    return { pure: isDirective, loadFailure, start: (execution) => this.#startOnceLoaded(header, execution) };
  }

  #startOnceLoaded(header: WorkflowName, execution: Execution): Coroutine {
    const coroutine: Coroutine = { receive() {} };
    const start = (): void => {
      if (execution.isOver) return;
      if (this.#failure !== undefined) throw new Error(`it threw as it loaded (${this.#failure})`);
      const program = programIn(this.#kept.registry, header) ?? programIn(appRegistry, header);
      if (!program) throw new Error(`it does not have ${header.workflow}, and nor does the newest`);
      const started = program.start(execution);
      coroutine.receive = (entry, value) => started.receive(entry, value);
      coroutine.close = started.close;
    };
    const stall = (error: unknown): void =>
      execution.reject(
        `The run's version ${this.#version} cannot run it: ${messageOf(error)}. Upgrade the run, or restart it.`,
      );
    execution.inTurn(this.load()).then(start).catch(stall);
    return coroutine;
  }
}

export function keepVersion(version: string, kept: KeptVersion): void {
  const loader = new VersionLoader(version, kept);
  keptPrograms.set(version, loader);
  if (kept.isEager) void loader.load();
}

/** For a version, with the registries of its packages. Without them, it is for packages. */
export const newRegistry = (packages?: Registry[]): Registry =>
  new Registry(packages ? [...packages, appRegistry] : []);

/** What `perdure/internal` is to the code of an older version. */
export function internalFor(registry: Registry): Record<string, unknown> {
  const registering =
    (define: (id: string, body: never, options: never, into: Registry) => unknown) =>
    (id: string, body: never, options: never): unknown =>
      define(id, body, options, registry);
  return {
    defineStep: registering(defineStep),
    defineNestedStep: registering(defineNestedStep),
    defineWorkflow: registering(defineWorkflow),
    registerClass: (id: string, type: RegisteredClass) => registry.code.registerClass(id, type),
    registerBundle: (name: string, bundle: WorkflowBundle) => registry.bundles.set(name, bundle),
    loans: registry.loans,
  };
}
