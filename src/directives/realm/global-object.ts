import { type Binder, isCallable, overlay } from "./binder.ts";

/** For each global that a bundle declares as a variable of its own, the function that assigns to that variable. */
export type GlobalSetters = Record<string, (value: unknown) => void>;

const SELF = /^(globalThis|self|global)$/;
const NAMESPACE = /^(crypto|performance|console|scheduler|Intl|Temporal)$/;

/** Gives an execution a `globalThis` of its own, which shows the real one until the code assigns to it. */
export function createGlobalObject(binder: Binder, setters: GlobalSetters): void {
  function adapt(value: unknown, name: string): unknown {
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
