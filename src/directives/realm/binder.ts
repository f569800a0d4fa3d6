import { markFunction, referenceTo } from "../../codec/references.ts";
import { currentScope, inScope, isDetached, type WorkflowScope } from "../../scope/scope.ts";
import type { RunRandom } from "../random.ts";

export interface RealmOwner extends WorkflowScope {
  random: RunRandom;
}

export const isObject = (value: unknown): value is object => typeof value === "object" && value !== null;

/** A class must stay itself, for `instanceof` and `extends`. */
export const isCallable = (value: unknown): value is (...args: unknown[]) => unknown =>
  typeof value === "function" && Object.getOwnPropertyDescriptor(value, "prototype")?.writable !== false;

/**
 * A view of `base` that keeps what is assigned to it to itself. `adapt` gives what the view has in place of each of
 * the base's values.
 */
export function overlay(
  base: object,
  adapt: (value: unknown, key: string) => unknown,
  onAssign?: (key: string, value: unknown) => void,
): object {
  const read = (key: PropertyKey): unknown =>
    typeof key === "string" ? adapt(Reflect.get(base, key), key) : Reflect.get(base, key);
  return new Proxy(Object.create(null), {
    get: (own, key, view) => (key in own ? Reflect.get(own, key, view) : read(key)),
    has: (own, key) => key in own || key in base,
    ownKeys: (own) => [...new Set([...Reflect.ownKeys(base), ...Reflect.ownKeys(own)])],
    getPrototypeOf: () => Object.getPrototypeOf(base),
    getOwnPropertyDescriptor(own, key) {
      const inherited = key in own ? undefined : Object.getOwnPropertyDescriptor(base, key);
      if (!inherited) return Object.getOwnPropertyDescriptor(own, key);
      return { value: read(key), enumerable: inherited.enumerable, writable: true, configurable: true };
    },
    set(own, key, value) {
      if (typeof key === "string") onAssign?.(key, value);
      return Reflect.set(own, key, value);
    },
    defineProperty(own, key, descriptor) {
      const isDefined = Reflect.defineProperty(own, key, { configurable: true, ...descriptor });
      if (typeof key === "string" && "value" in descriptor) onAssign?.(key, descriptor.value);
      return isDefined;
    },
  });
}

/** Ties functions to one execution, so that it does not matter in which scope they are called. */
export class Binder {
  readonly owner: RealmOwner;
  readonly #views = new Map<unknown, unknown>();

  constructor(owner: RealmOwner) {
    this.owner = owner;
  }

  /** The same original always gives the same view. */
  once<View>(original: unknown, create: () => View): View {
    if (!this.#views.has(original)) this.#views.set(original, create());
    return this.#views.get(original) as View;
  }

  enter<Result>(action: () => Result): Result {
    return currentScope() === this.owner || isDetached() ? action() : inScope(this.owner, action);
  }

  /** A function, or the functions in a namespace such as `crypto`. Native ones need their real `receiver`. */
  bind(value: unknown, receiver?: object): unknown {
    if (isObject(value)) return this.once(value, () => overlay(value, (member) => this.bind(member, value)));
    if (!isCallable(value)) return value;
    return this.once(value, () => {
      const apply = (target: typeof value, _: unknown, args: unknown[]): unknown => {
        const call = (): unknown => target.apply(receiver, args);
        return this.enter(receiver === crypto ? () => this.owner.random.privately(call) : call);
      };
      const bound = new Proxy(value, { apply });
      const reference = referenceTo(value);
      if (reference) markFunction(bound, reference);
      return bound;
    });
  }
}
