// The platform of routes that run in a dev server in Node: each call is posted to the Worker beside it.
import { parse, stringify } from "devalue";
import { WorkflowWorldError } from "../codec/errors.ts";
import { encodeThrown } from "../codec/value.ts";
import type { Reply } from "../engine/protocol.ts";
import type { Platform } from "../scope/platform.ts";
import { DEV_CALL, type DevCall } from "./bridge.ts";

export interface DevLink {
  url: string;
  key: string;
  settings: Record<string, string>;
}

/** How the dev server says that the workflows do not build. */
const BUILD_FAILED = 503;

export function devPlatform({ url, key, settings }: DevLink): Platform {
  async function post<Result>(call: DevCall): Promise<Result> {
    const request = { method: "POST", headers: { [DEV_CALL.keyHeader]: key }, body: stringify(call) };
    // Next.js would otherwise be free to cache the answer.
    const response = await fetch(url + DEV_CALL.path, { ...request, cache: "no-store" });
    const text = await response.text();
    if (response.ok) return parse(text);
    throw new WorkflowWorldError(text, { status: response.status });
  }

  /** The client repeats a call that throws, which would only delay the news of a build error. */
  function asReply(error: unknown): Reply {
    if (error instanceof WorkflowWorldError && error.status === BUILD_FAILED) return { error: encodeThrown(error) };
    throw error;
  }

  return {
    setting: (name) => settings[name]?.trim() || undefined,
    connect: (runId) => ({ call: (method, request) => post<Reply>({ runId, method, request }).catch(asReply) }),
    directory: {
      findToken: (...args) => post({ directory: "findToken", args }),
      listTokens: (...args) => post({ directory: "listTokens", args }),
      listRuns: (...args) => post({ directory: "listRuns", args }),
      search: (...args) => post({ directory: "search", args }),
      listQueues: (...args) => post({ directory: "listQueues", args }),
      countUnfinished: (...args) => post({ directory: "countUnfinished", args }),
    },
    waitUntil() {},
  };
}
