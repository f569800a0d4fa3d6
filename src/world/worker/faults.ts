// Errors on their way to the app, which turns them into the SDK's by their codes.
import { HookForceClaimedError, isError, messageOf, WorkflowError, WorkflowWorldError } from "../../codec/errors.ts";
import { decode } from "../../codec/value.ts";
import type { Reply } from "../../engine/protocol.ts";
import type { Answer, Call, Fault } from "../protocol.ts";

export const refusal = (status: number, code: string, message: string, fields: Partial<Fault> = {}): Error =>
  Object.assign(new WorkflowWorldError(message, { status, code }), fields);

/** The runtime takes this as the sign that there is nothing left to do. */
export const runGone = (runId: string, what: string): Error =>
  refusal(410, "run_gone", `Run ${runId} ${what}.`, { runId });

export function toFault(error: unknown): Fault {
  const { status, code, runId, token, claimedByRunId, claimedByHookId, retryAfter } = Object(error) as Partial<Fault>;
  const fields = { message: messageOf(error), runId, token, claimedByRunId, claimedByHookId, retryAfter };
  if (HookForceClaimedError.is(error)) return { ...fields, status: 409, code: "hook_taken" };
  if (error instanceof WorkflowError && status && code) return { ...fields, status, code };
  const isPassing = isError(error) && ["retryable", "overloaded"].some((flag) => Reflect.get(error, flag) === true);
  if (!isPassing) console.error("A call on the World failed.", error);
  // The caller holds the token, so it may know the cause.
  return { status: isPassing ? 503 : 500, code: isPassing ? "unavailable" : "internal", message: fields.message };
}

/** The work is begun before this returns. */
export async function answerOf<Value>(work: () => Value | Promise<Value>): Promise<Answer<Value>> {
  try {
    return { value: await work() };
  } catch (error) {
    return { fault: toFault(error) };
  }
}

const NOT_SET_UP =
  "The run's object has no World. Call worldRouter() as the Worker's entry loads, and not in a handler.";

/** The answers to a batch, from the one call on the object that carries it. */
export async function answersOf(calls: Call[], send: () => Promise<Reply>): Promise<Answer[]> {
  try {
    const reply = await send();
    if ("value" in reply) return reply.value as Answer[];
    throw "error" in reply ? decode(reply.error) : refusal(503, "no_world", NOT_SET_UP);
  } catch (error) {
    const fault = toFault(error);
    return calls.map(() => ({ fault }));
  }
}
