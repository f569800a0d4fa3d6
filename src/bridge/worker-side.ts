// The workflows' side of the bridge.
import "../cloudflare/install.ts";
import { env } from "cloudflare:workers";
import { type Platform, platform } from "../scope/platform.ts";
import { currentScope } from "../scope/scope.ts";
import { BRIDGE, type Bridge } from "./bridge.ts";

/** The routes' client has scopes of its own, so it is on this side that a new run learns the request's origin. */
export function platformForRoutes(): Platform {
  const own = platform();
  return {
    ...own,
    connect(runId, options) {
      const connection = own.connect(runId, options);
      const call: typeof connection.call = (method, request) => {
        const scope = currentScope();
        const origin = method === "create" && scope?.kind === "request" && scope.origin;
        return connection.call(method, origin ? { ...(request as object), origin } : request);
      };
      return { ...connection, call };
    },
  };
}

export function openBridge(): void {
  Reflect.set(globalThis, BRIDGE, { platform: platformForRoutes(), env } satisfies Bridge);
}
