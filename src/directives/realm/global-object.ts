import { type Binder, isCallable, overlay } from "./binder.ts";

/** For each global that a bundle declares as a variable of its own, the function that assigns to that variable. */
export type GlobalSetters = Record<string, (value: unknown) => void>;

/** Reads globals as the app's code does, in which the bundler may have put constants in their place. */
export type GlobalReaders = Record<string, () => unknown>;

const SELF = /^(globalThis|self|global)$/;
const NAMESPACE = /^(crypto|performance|console|scheduler|Intl|Temporal)$/;

/** Gives an execution a `globalThis` of its own, which shows the real one until the code assigns to it. */
export function createGlobalObject(binder: Binder, setters: GlobalSetters, readers: GlobalReaders): void {
  function adapt(real: unknown, name: string): unknown {
    const value = Object.hasOwn(readers, name) ? readers[name]?.() : real;
    if (SELF.test(name)) return view;
    // Not a proxy, which would slow arithmetic down.
    if (name === "Math")
      return binder.once(value, () => Object.assign(Object.create(Math), { random: binder.bind(Math.random) }));
    const isPlatformFunction = isCallable(value) && /^[a-z]/.test(name) && !/^(eval|parse|is[A-Z])/.test(name);
    return NAMESPACE.test(name) || isPlatformFunction ? binder.bind(value, globalThis) : value;
  }

  const view = overlay(globalThis, adapt, (name, value) => Object.hasOwn(setters, name) && setters[name]?.(value));
  for (const [name, set] of Object.entries(setters)) set(Reflect.get(view, name));
}
