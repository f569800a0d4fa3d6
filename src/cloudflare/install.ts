// Loading this module connects the client to the Worker's bindings.
import { waitUntil } from "cloudflare:workers";
import { NonRetryableError } from "cloudflare:workflows";
import { registerClass } from "../codec/references.ts";
import { rewriteThrownStacks } from "../codec/thrown-stacks.ts";
import { type Connection, type ConnectOptions, installPlatform } from "../scope/platform.ts";
import { indexBindings, runStub, setting } from "./bindings.ts";
import { D1Directory } from "./d1-directory.ts";
import { inspector } from "./inspector.ts";
import { sourceStack } from "./stacks.ts";
import { currentTraceparent } from "./tracing/platform-tracing.ts";

function connect(runId: string, { locationHint, session }: ConnectOptions = {}): Connection {
  const stub = runStub(runId, locationHint);
  if (!session) return { call: (method, request) => stub.call(runId, method, request) };
  const call = stub.session(runId);
  return { call: (method, request) => call(method, request), close: () => call[Symbol.dispose]() };
}

registerClass("NonRetryableError", NonRetryableError);
rewriteThrownStacks(sourceStack);
installPlatform({
  setting,
  connect,
  waitUntil,
  inspector,
  traceparent: currentTraceparent,
  directory: new D1Directory(indexBindings),
});
