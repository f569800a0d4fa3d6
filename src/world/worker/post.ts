// One delivery over HTTP. The app answers with its headers at once, since an object may wait on only six requests for
// theirs. Blank lines follow while it works, and then the outcome.
import { fromUtf8, toUtf8 } from "../../codec/bytes.ts";
import { messageOf } from "../../codec/errors.ts";
import { realNow } from "../../scope/natives.ts";
import { type Delivery, MEDIA_TYPE, type Outcome } from "../protocol.ts";
import { readAtMost, SIGNATURE_HEADER, Signer } from "../wire.ts";

const ROUTE = "/.well-known/workflow/v1/flow";
const LONGEST_ANSWER = 1000;

export type Ending =
  | Outcome
  /** The connection broke while the app was at work. */
  | { result: "broken" }
  /** As far as can be told, the runtime never saw the message. */
  | { result: "unreachable"; reason: string };

export interface Watcher {
  signal: AbortSignal;
  /** The app has taken the message, or shown that it is still at work on it. */
  onAlive(): void;
}

export type Post = (appUrl: string, delivery: Delivery, watcher: Watcher) => Promise<Ending>;

function parseOutcome(text: string): Ending {
  const outcome: Partial<Record<string, unknown>> = JSON.parse(text);
  const { result, delayMs } = outcome;
  if (result === "later" && typeof delayMs === "number") return { result, delayMs };
  return { result: result === "done" ? "done" : "failed" };
}

async function readOutcome(body: ReadableStream<Uint8Array>, { onAlive }: Watcher): Promise<Ending> {
  let text = "";
  try {
    for await (const piece of body) {
      onAlive();
      text = (text + fromUtf8(piece)).trimStart();
      if (text.length > LONGEST_ANSWER) break;
    }
    return parseOutcome(text);
  } catch {
    return { result: "broken" };
  }
}

/** Only the World's own refusals are quoted. Any other page could hold anything. */
async function describeRefusal({ status, headers, body }: Response): Promise<string> {
  if (headers.get("content-type") === MEDIA_TYPE) {
    return `answered ${status}: ${fromUtf8((await readAtMost(body, LONGEST_ANSWER)) ?? new Uint8Array())}`;
  }
  await body?.cancel();
  if (status >= 300 && status < 400) return `answered ${status}, and deliveries follow no redirect.`;
  return status >= 500
    ? `answered ${status}.`
    : `answered ${status}, but not through perdure/world. Check WORKFLOW_TARGET_WORLD there, and that nothing guards the route.`;
}

/** `tokenOf` is asked each time, since a secret can be replaced. */
export function poster(tokenOf: () => string | undefined): Post {
  let last: { token: string; signer: Signer } | undefined;
  return async (appUrl, delivery, watcher) => {
    const url = appUrl + ROUTE;
    const token = tokenOf();
    if (!token)
      return { result: "unreachable", reason: "The Worker has no WORKFLOW_API_TOKEN to sign deliveries with." };
    if (last?.token !== token) last = { token, signer: new Signer(token) };
    try {
      const body = toUtf8(JSON.stringify(delivery));
      const headers = {
        "content-type": "application/json",
        [SIGNATURE_HEADER]: await last.signer.sign(body, realNow()),
      };
      const response = await fetch(url, { method: "POST", headers, body, redirect: "manual", signal: watcher.signal });
      const isTaken = response.status === 200 && response.headers.get("content-type") === MEDIA_TYPE;
      if (!isTaken || !response.body)
        return { result: "unreachable", reason: `${url} ${await describeRefusal(response)}` };
      watcher.onAlive();
      return await readOutcome(response.body, watcher);
    } catch (error) {
      // The platform's messages differ each time by a reference, and each new reason is reported to the index.
      const cause = messageOf(error).replace(/;? *reference = \w+/, "");
      return { result: "unreachable", reason: `${url} could not be reached: ${cause}` };
    }
  };
}
