// One request to the Worker. It uses Node's client and not `fetch`, which frameworks wrap and tests replace.
import http from "node:http";
import https from "node:https";
import { buffer } from "node:stream/consumers";
import { messageOf } from "../../codec/errors.ts";
import { type Answer, type Batch, CALL_PATH, type Fault, type Frame, MEDIA_TYPE } from "../protocol.ts";
import { framesOf, fromWire, toWire } from "../wire.ts";
import { TOO_LARGE, UNUSABLE } from "./errors.ts";

/** Well over the longest time for which the Worker holds a call open. */
const SILENCE_MS = 60_000;

export interface Address {
  url: string;
  token: string;
}

type Listener = (frame: Frame<Answer>) => void;

function ownMessage(body: Uint8Array): string | undefined {
  try {
    const { message } = JSON.parse(new TextDecoder().decode(body)).error;
    return typeof message === "string" ? message : undefined;
  } catch {
    return undefined;
  }
}

function faultOf(url: string, status: number, body: Uint8Array): Fault {
  const message = ownMessage(body);
  const says = `perdure/world: The Worker at ${url} answered ${status}.`;
  if (status >= 500 || status === 429 || status === 408)
    return { status: 503, code: "unavailable", message: `${says} ${message ?? ""}` };
  if (status === 413) return { status, code: TOO_LARGE, message: message ?? says };
  const advice = "Check WORKFLOW_URL, and that the Worker serves worldRouter(), as `perdure init --world` sets up.";
  return { status: status === 401 ? 401 : 400, code: UNUSABLE, message: `${says} ${message ?? advice}` };
}

function request({ url, token }: Address, body: Uint8Array, signal?: AbortSignal): Promise<http.IncomingMessage> {
  const headers = { authorization: `Bearer ${token}`, "content-type": MEDIA_TYPE, "content-length": body.length };
  const options = { method: "POST", headers, timeout: SILENCE_MS };
  return new Promise((resolve, reject) => {
    const sent = (url.startsWith("https:") ? https : http).request(url + CALL_PATH, options, resolve);
    sent.on("timeout", () => sent.destroy(new Error("It did not answer in a minute.")));
    // Node's own `signal` would outlast the request, and throw at the top level from a socket that is back in the pool.
    const abort = (): void => void sent.destroy();
    signal?.addEventListener("abort", abort);
    sent.on("close", () => signal?.removeEventListener("abort", abort));
    sent.on("error", reject).end(body);
  });
}

/** Gives the fault of the batches that were not answered. */
async function exchange(address: Address, batches: Batch[], answer: Listener, signal?: AbortSignal): Promise<Fault> {
  let cause = "Its answer was cut short.";
  try {
    signal?.throwIfAborted();
    const response = await request(address, toWire(batches), signal);
    if (response.statusCode !== 200 || response.headers["content-type"] !== MEDIA_TYPE) {
      return faultOf(address.url, response.statusCode ?? 0, await buffer(response));
    }
    for await (const frame of framesOf(response)) answer(fromWire(frame));
  } catch (error) {
    cause = messageOf(error) || String((error as { code?: string }).code);
  }
  const message = `perdure/world: The Worker at ${address.url} could not be reached: ${cause}`;
  return { status: 503, code: "unavailable", message };
}

/** Gives the answers of each batch as they come, and an answer for every call whatever happens. */
export function post(address: Address, batches: Batch[], signal?: AbortSignal): Promise<Answer[]>[] {
  const waiting = batches.map(() => Promise.withResolvers<Answer[]>());
  void exchange(address, batches, ({ at, items }) => waiting[at]?.resolve(items), signal).then((fault) => {
    for (const [at, { calls }] of batches.entries()) waiting[at]?.resolve(calls.map(() => ({ fault })));
  });
  return waiting.map(({ promise }) => promise);
}
