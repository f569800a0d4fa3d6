// Loading this module connects the client to the Worker's bindings.
import { waitUntil } from "cloudflare:workers";
import { NonRetryableError } from "cloudflare:workflows";
import { registerClass } from "../codec/references.ts";
import type { Reply } from "../engine/protocol.ts";
import { type Connection, type ConnectOptions, installPlatform } from "../scope/platform.ts";
import { indexBinding, runsBinding, setting } from "./bindings.ts";
import { D1Directory } from "./d1-directory.ts";
import { inspector } from "./inspector.ts";

type Call = (method: string, request: unknown) => Promise<Reply>;

/** The object as seen over RPC, without the types that would try to follow every value through it. */
interface Stub {
  call(runId: string, method: string, request: unknown): Promise<Reply>;
  session(runId: string): Call & Disposable;
}

function connect(runId: string, { locationHint, session }: ConnectOptions = {}): Connection {
  const stub = runsBinding().getByName(runId, {
    locationHint: locationHint as DurableObjectLocationHint,
  }) as unknown as Stub;
  if (!session) return { call: (method, request) => stub.call(runId, method, request) };
  const call = stub.session(runId);
  return { call: (method, request) => call(method, request), close: () => call[Symbol.dispose]() };
}

registerClass("NonRetryableError", NonRetryableError);
installPlatform({ setting, connect, waitUntil, inspector, directory: new D1Directory(indexBinding) });
