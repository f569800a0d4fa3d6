// Runs share an isolate, and so its globals. Each is wrapped once, and looks at the scope that it is called in:
// deterministic or refused in workflow code, untouched everywhere else.
import { rereadable } from "../codec/bodies.ts";
import { FatalError } from "../codec/errors.ts";
import { RealDate } from "../scope/natives.ts";
import { currentScope } from "../scope/scope.ts";
import { combine } from "./reads.ts";
import { currentWorkflow, type WorkflowSession } from "./session.ts";

/** `original` calls what was wrapped, with the same receiver and, unless given others, the same arguments. */
type Variant<Args extends unknown[]> = (
  original: (...args: unknown[]) => unknown,
  args: Args,
  receiver: object,
) => unknown;

function wrap(owner: object | undefined, name: string, choose: () => Variant<never> | undefined): void {
  const original: unknown = owner && Reflect.get(owner, name);
  if (!owner || typeof original !== "function") return;
  const value = new Proxy(original, {
    apply(target, receiver, args) {
      const variant = choose();
      if (!variant) return Reflect.apply(target, receiver, args);
      return variant(
        (...others) => Reflect.apply(target, receiver, others.length ? others : args),
        args as never,
        receiver,
      );
    },
  });
  const enumerable = Object.getOwnPropertyDescriptor(owner, name)?.enumerable ?? false;
  Object.defineProperty(owner, name, { value, enumerable, writable: true, configurable: true });
}

function inWorkflows<Args extends unknown[]>(
  owner: object | undefined,
  names: string,
  variant: (session: WorkflowSession) => Variant<Args>,
): void {
  for (const name of names.split(" ")) {
    wrap(owner, name, () => {
      const session = currentWorkflow();
      return session && variant(session);
    });
  }
}

function refuse(owner: object | undefined, name: string, shown: string, fix: string): void {
  wrap(owner, name, () => {
    const scope = currentScope();
    if (scope?.kind === "workflow")
      throw new FatalError(`${shown} cannot be used in workflow code, which is replayed. ${fix}`);
    if (scope?.kind !== "class") return undefined;
    return (original) => {
      const result = original();
      if (result instanceof Promise) scope.execution.watch(result);
      return result;
    };
  });
}

function installClock(): void {
  const now = (): number | undefined => currentWorkflow()?.execution.now;
  inWorkflows(
    RealDate,
    "now",
    ({ execution }) =>
      () =>
        execution.now,
  );
  inWorkflows(
    performance,
    "now",
    ({ execution }) =>
      () =>
        execution.now,
  );
  globalThis.Date = new Proxy(RealDate, {
    apply: (target) => new target(now() ?? target.now()).toString(),
    construct(target, args, newTarget) {
      const frozen = args.length === 0 ? now() : undefined;
      return Reflect.construct(target, frozen === undefined ? args : [frozen], newTarget);
    },
  });
  RealDate.prototype.constructor = globalThis.Date;
}

function installRandomness(): void {
  inWorkflows(
    Math,
    "random",
    ({ random }) =>
      () =>
        random.fraction(),
  );
  inWorkflows(
    crypto,
    "randomUUID",
    ({ random }) =>
      () =>
        random.uuid(),
  );
  inWorkflows<[ArrayBufferView]>(crypto, "getRandomValues", ({ random }) => (original, [view]) => {
    // For its checks of the argument.
    original();
    random.fill(view);
    return view;
  });
  refuse(crypto.subtle, "generateKey", "crypto.subtle.generateKey", "Call it in a step.");
}

function installRefusals(): void {
  const sleepInstead = 'Use sleep() from "workflow", or move the code to a step.';
  refuse(globalThis, "fetch", "The global fetch", 'Import fetch from "workflow", or call it in a step.');
  for (const name of ["setTimeout", "setInterval", "setImmediate"]) refuse(globalThis, name, name, sleepInstead);
  refuse(Reflect.get(globalThis, "scheduler"), "wait", "scheduler.wait", sleepInstead);
  refuse(AbortSignal, "timeout", "AbortSignal.timeout", "Abort a controller after sleep(), or call it in a step.");
}

/** These are pure, but take their own time. Each result gets a slice, so that replays see them in the same order. */
function installChores(): void {
  for (const name of ["arrayBuffer", "blob", "bytes", "formData", "json", "text"]) {
    const readResponse: () => Promise<unknown> = Reflect.get(Response.prototype, name);
    for (const { prototype } of [Request, Response, Blob]) {
      // As in the Workflow SDK, a body can be read twice: as text for its signature, and then as JSON.
      inWorkflows(prototype, name, ({ execution }) => (original, _, message) => {
        const source = rereadable(message);
        return execution.inTurn(source === message ? (original() as Promise<unknown>) : readResponse.call(source));
      });
    }
  }
  const operations = "decrypt deriveBits deriveKey digest encrypt exportKey importKey sign verify";
  inWorkflows(
    crypto.subtle,
    operations,
    ({ execution }) =>
      (original) =>
        execution.inTurn(original() as Promise<unknown>),
  );
}

function installQuietReplay(): void {
  const silent = (): undefined => undefined;
  for (const name of ["debug", "error", "info", "log", "trace", "warn"]) {
    wrap(console, name, () => {
      const scope = currentScope();
      return (scope?.kind === "workflow" || scope?.kind === "class") && scope.execution.isReplaying
        ? silent
        : undefined;
    });
  }
}

function installCombinators(): void {
  inWorkflows<[Iterable<unknown>]>(Promise, "all allSettled", () => (original, [entrants]) => {
    return combine((list) => original(list) as Promise<unknown>, entrants);
  });
  inWorkflows<[Iterable<unknown>]>(Promise, "race any", (session) => (original, [entrants]) => {
    const count = (): number => session.endedRaces++;
    return combine((list) => {
      const outcome = original(list) as Promise<unknown>;
      outcome.then(count, count);
      return outcome;
    }, entrants);
  });
}

installClock();
installRandomness();
installRefusals();
installChores();
installQuietReplay();
installCombinators();
