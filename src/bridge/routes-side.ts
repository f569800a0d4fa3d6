// The routes' side of the bridge. A framework loads routes in Node as it builds, so nothing is looked up until it is used.
import { registerBundle } from "../scope/bundles.ts";
import { installPlatform, type Platform, platform } from "../scope/platform.ts";
import { BRIDGE, type Bridge } from "./bridge.ts";

function bridge(): Bridge {
  const found: Bridge | undefined = Reflect.get(globalThis, BRIDGE);
  if (found) return found;
  throw new Error(
    "Workflows and bindings can be used only in the Worker and the dev server, and not while a page is prerendered or " +
      "a build loads a route. Use them inside a handler that runs for each request. To serve a build, use wrangler dev.",
  );
}

/** `classes` loads the files whose classes a run's values may hold. */
export function connectRoutes(classes: Record<string, () => Promise<unknown>>, devPlatform?: Platform): void {
  registerBundle("routes", { homes: {}, held: [], deferred: classes, evaluate: () => ({}) });
  installPlatform(
    devPlatform ?? {
      setting: (name) => bridge().platform.setting(name),
      connect: (runId, options) => bridge().platform.connect(runId, options),
      waitUntil: (work) => bridge().platform.waitUntil(work),
      get directory() {
        return bridge().platform.directory;
      },
    },
  );
}

/** Stands in for the real one, which would register hooks in a copy of the client that no run ever calls. */
export function registerLifecycleHooks(): () => void {
  console.warn(
    "registerLifecycleHooks() has no effect in the framework's own bundle. Call it at the top level of " +
      "perdure.worker.ts, or of a module that only that file imports.",
  );
  return () => {};
}

/** What the framework's own adapter has made of the bindings, under a dev server. */
const devEnv = (): object | undefined => Reflect.get(globalThis, Symbol.for("__cloudflare-context__"))?.env;
const currentEnv = (): object => Reflect.get(globalThis, BRIDGE)?.env ?? devEnv() ?? bridge().env;

/** These two stand in for "cloudflare:workers" under Next.js, whose bundlers cannot import it. */
export const env: object = new Proxy(
  {},
  {
    get: (_, name) => Reflect.get(currentEnv(), name),
    has: (_, name) => Reflect.has(currentEnv(), name),
    ownKeys: () => Reflect.ownKeys(currentEnv()),
    getOwnPropertyDescriptor(_, name) {
      const found = Reflect.getOwnPropertyDescriptor(currentEnv(), name);
      return found && { ...found, configurable: true };
    },
  },
);
export const waitUntil = (work: Promise<unknown>): void => platform().waitUntil(work);
