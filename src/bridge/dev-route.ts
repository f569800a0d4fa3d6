// Answers the calls of a dev server in Node. Only the Worker that runs beside that server has this module.
import { parse, stringify } from "devalue";
import { toUtf8 } from "../codec/bytes.ts";
import { messageOf } from "../codec/errors.ts";
import { platform } from "../scope/platform.ts";
import { DEV_CALL, type DevCall } from "./bridge.ts";
import { withWorkflows } from "./with-workflows.ts";
import { platformForRoutes } from "./worker-side.ts";

function hasKey(request: Request): boolean {
  const key = toUtf8(platform().setting("WORKFLOW_DEV_KEY") ?? "");
  const given = toUtf8(request.headers.get(DEV_CALL.keyHeader) ?? "");
  return key.length > 0 && key.length === given.length && crypto.subtle.timingSafeEqual(key, given);
}

function perform(call: DevCall): Promise<unknown> {
  const { connect, directory } = platformForRoutes();
  if ("runId" in call) return connect(call.runId).call(call.method, call.request);
  return Reflect.apply(directory[call.directory], directory, call.args);
}

async function answer(request: Request): Promise<Response> {
  if (new URL(request.url).pathname !== DEV_CALL.path || !hasKey(request)) return new Response(null, { status: 404 });
  try {
    return new Response(stringify(await perform(parse(await request.text()))));
  } catch (error) {
    return new Response(messageOf(error), { status: 500 });
  }
}

export const withDevRoute = (own: object): object => withWorkflows({ fetch: answer }, own);
