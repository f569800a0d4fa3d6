// Where a framework bundles the routes apart from the workflows, each side has its own copy of the client. They meet here.
import type { Platform } from "../scope/platform.ts";

export interface Bridge {
  platform: Platform;
  /** The `env` of "cloudflare:workers", which not every framework's bundler can import. */
  env: object;
}

export const BRIDGE: unique symbol = Symbol.for("perdure.bridge");

/** The route and header of the calls that a dev server in Node makes on the Worker beside it. */
export const DEV_CALL = { path: "/_perdure/call", keyHeader: "x-perdure-key" } as const;

export type DevCall =
  { runId: string; method: string; request: unknown } | { directory: keyof Platform["directory"]; args: unknown[] };
