// One request to the Worker. It uses Node's client and not `fetch`, which frameworks wrap and tests replace.
import http from "node:http";
import https from "node:https";
import { buffer } from "node:stream/consumers";
import { messageOf } from "../../codec/errors.ts";
import { type Answer, type Batch, CALL_PATH, type Fault, MEDIA_TYPE } from "../protocol.ts";
import { fromWire, toWire } from "../wire.ts";

/** Well over the longest time for which the Worker holds a call open. */
const SILENCE_MS = 60_000;

export interface Address {
  url: string;
  token: string;
}

function ownMessage(body: Uint8Array): string | undefined {
  try {
    const { message } = JSON.parse(new TextDecoder().decode(body)).error;
    return typeof message === "string" ? message : undefined;
  } catch {
    return undefined;
  }
}

/** `unusable` will not pass until someone corrects a setting. It is not tried again, but must not fail a run either. */
function faultOf(url: string, status: number, body: Uint8Array): Fault {
  const message = ownMessage(body);
  const says = `perdure/world: The Worker at ${url} answered ${status}.`;
  if (status >= 500 || status === 429 || status === 408)
    return { status: 503, code: "unavailable", message: `${says} ${message ?? ""}` };
  if (status === 413) return { status, code: "too_large", message: message ?? says };
  const advice = "Check WORKFLOW_URL, and that the Worker serves worldRouter(), as `perdure init --world` sets up.";
  return { status: status === 401 ? 401 : 400, code: "unusable", message: `${says} ${message ?? advice}` };
}

/** Gives an answer for every call, whatever happens. */
export async function post({ url, token }: Address, batches: Batch[], signal?: AbortSignal): Promise<Answer[][]> {
  let fault: Fault;
  try {
    const body = toWire(batches);
    const headers = { authorization: `Bearer ${token}`, "content-type": MEDIA_TYPE, "content-length": body.length };
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      const options = { method: "POST", headers, signal, timeout: SILENCE_MS };
      const request = (url.startsWith("https:") ? https : http).request(url + CALL_PATH, options, resolve);
      request.on("timeout", () => request.destroy(new Error("It did not answer in a minute.")));
      request.on("error", reject).end(body);
    });
    const reply = await buffer(response);
    if (response.statusCode === 200 && response.headers["content-type"] === MEDIA_TYPE) return fromWire(reply);
    fault = faultOf(url, response.statusCode ?? 0, reply);
  } catch (error) {
    const cause = messageOf(error) || (error as { code?: string }).code;
    fault = {
      status: 503,
      code: "unavailable",
      message: `perdure/world: The Worker at ${url} could not be reached: ${cause}`,
    };
  }
  return batches.map(({ calls }) => calls.map(() => ({ fault })));
}
