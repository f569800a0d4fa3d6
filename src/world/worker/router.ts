import { type Context, Hono } from "hono";
import { runStub } from "../../cloudflare/bindings.ts";
import { occupants } from "../../cloudflare/occupant.ts";
import { pack } from "../../codec/bytes.ts";
import { invalid } from "../../codec/errors.ts";
import { LIMITS } from "../../codec/limits.ts";
import { bearsToken, tokenOf, type WorkflowRouterOptions } from "../../http/access.ts";
import { answering, PRIVATE_HEADERS } from "../../http/errors.ts";
import { workflowRouter } from "../../http/router.ts";
import { derivedRunId, isRunId } from "../../journal/ids.ts";
import { completeEnv } from "../../scope/env-additions.ts";
import {
  type Answer,
  type Batch,
  CALL_PATH,
  type Call,
  type IndexCalls,
  MEDIA_TYPE,
  MOST_RUNS_PER_REQUEST,
} from "../protocol.ts";
import { fromWire, readAtMost, toWire } from "../wire.ts";
import { answerOf, answersOf, refusal } from "./faults.ts";
import { type Ask, lookups } from "./lookups.ts";
import { WORLD_METHOD, WorldObject } from "./object.ts";
import { poster } from "./post.ts";

/** Room for the largest value, and under the platform's limit on one call. */
const REQUEST_BYTES = 1.5 * LIMITS.valueBytes;

/** A health check and a shared stream each have an object, under a name that is no run's. */
const objectOf = async (runId: string): Promise<string> => (isRunId(runId) ? runId : derivedRunId("world", runId));

/** Nothing is tried again here: the app does that, and every call can be repeated. */
function callRun(runId: string, calls: Call[]): Promise<Answer[]> {
  return answersOf(calls, async () => {
    const name = await objectOf(runId);
    return runStub(name).call(name, WORLD_METHOD, { runId, calls });
  });
}

const ask: Ask = async (runId, call) => (await callRun(runId, [call]))[0] as Answer;

function callIndex({ method, request }: Call): Promise<Answer> {
  return answerOf<unknown>(() => {
    if (!Object.hasOwn(lookups, method)) throw invalid(`The Worker does not know the call "${method}".`);
    return lookups[method as keyof IndexCalls](request as never, ask);
  });
}

const isCall = (call: Partial<Call> | null): boolean =>
  typeof call?.method === "string" && call.request === Object(call.request);

const isBatch = (batch: Partial<Batch> | null): boolean =>
  Array.isArray(batch?.calls) && batch.calls.every(isCall) && ["string", "undefined"].includes(typeof batch.runId);

async function readBatches(request: Request): Promise<Batch[]> {
  const bytes = await readAtMost(request.body, REQUEST_BYTES);
  if (!bytes) throw refusal(413, "too_large", `A request to the World can have ${REQUEST_BYTES} bytes.`);
  try {
    const batches = fromWire<Batch[]>(bytes);
    if (batches.length <= MOST_RUNS_PER_REQUEST && batches.every(isBatch)) return batches;
  } catch {
    // Refused below.
  }
  throw invalid("The request's body is not one that perdure/world sends.");
}

async function toFrame({ runId, calls }: Batch, at: number): Promise<Uint8Array> {
  const items = await (runId === undefined ? Promise.all(calls.map(callIndex)) : callRun(runId, calls));
  return pack([toWire({ at, items })]);
}

/** One run that is slow to answer holds up no other. */
function inOrderOfArrival(frames: Promise<Uint8Array>[]): ReadableStream<Uint8Array> {
  return new ReadableStream({
    async start(controller) {
      await Promise.all(frames.map(async (frame) => controller.enqueue(await frame)));
      controller.close();
    },
  });
}

async function openSocket(runId: string): Promise<Response> {
  const name = await objectOf(runId);
  const address = `https://object/?${new URLSearchParams({ name, runId })}`;
  return runStub(name).fetch(address, { headers: { upgrade: "websocket" } });
}

async function serve(c: Context, options: WorkflowRouterOptions): Promise<Response> {
  completeEnv(c.env);
  const token = tokenOf(options);
  if (!token) throw refusal(401, "unauthorized", "The World is closed. Set the Worker's secret WORKFLOW_API_TOKEN.");
  if (!(await bearsToken(c, token)))
    throw refusal(401, "unauthorized", "The app's WORKFLOW_API_TOKEN is not the Worker's.");
  const runId = c.req.query("runId");
  if (runId && c.req.header("upgrade")?.toLowerCase() === "websocket") return openSocket(runId);
  if (c.req.method !== "POST") throw refusal(405, "method_not_allowed", "This route takes POST, from perdure/world.");
  const frames = (await readBatches(c.req.raw)).map(toFrame);
  const body = frames.length === 1 ? await frames[0] : inOrderOfArrival(frames);
  const headers = { ...PRIVATE_HEADERS, "content-type": MEDIA_TYPE, "cache-control": "no-store, no-transform" };
  return new Response(body, { headers });
}

/**
 * All that `workflowRouter` serves, and a World for apps on the stock Workflow SDK. Call it in that one's place, as the
 * Worker's entry loads. Only the token admits an app: `authorize` is for the API and the dashboard.
 */
export function worldRouter(options: WorkflowRouterOptions = {}): Hono {
  const post = poster(() => tokenOf(options));
  occupants.world = (host) => new WorldObject(host, post);
  const router = new Hono();
  router.all(
    CALL_PATH,
    answering((c: Context) => serve(c, options)),
  );
  return router.route("/", workflowRouter(options));
}
