import { WorkflowWorldError } from "@workflow/errors";
import type * as sdk from "@workflow/world";
import { messageOf } from "../../codec/errors.ts";
import { isBytes, toWire } from "../wire.ts";
import { PASSING, type Settings } from "./settings.ts";
import { checkSize, newKey, type Transport } from "./transport.ts";

/** Its sender has given up long before. */
const HEALTH_CHECK_MS = 2 * 60_000;

/** A message waits in the object of its run. A health check's waits where the runtime will write its answer. */
function homeOf(message: sdk.QueuePayload): { runId: string; lifetimeMs?: number } {
  if ("__healthCheck" in message) return { runId: `wrun_hc_${message.correlationId}`, lifetimeMs: HEALTH_CHECK_MS };
  if (typeof message.runId === "string") return { runId: message.runId };
  throw new WorkflowWorldError("A message must have the runId of its run.", { status: 400 });
}

export function createQueue(
  transport: Transport,
  settings: Settings,
): Required<Pick<sdk.Queue, "queue" | "queueBatch">> {
  async function queue(queueName: string, message: sdk.QueuePayload, options: sdk.QueueOptions = {}) {
    const { runId, lifetimeMs } = homeOf(message);
    // A run that cannot be created must not be begun either.
    const input = "runInput" in message ? message.runInput?.input : undefined;
    if (isBytes(input)) checkSize("The input of a run", input);
    const { id } = await transport.call(runId, "enqueue", {
      id: `msg_${newKey()}`,
      queueName,
      body: toWire(message),
      appUrl: settings.appUrl,
      idempotencyKey: options.idempotencyKey,
      delayMs: (options.delaySeconds ?? 0) * 1000,
      lifetimeMs,
      isStep: "stepId" in message && message.stepId !== undefined,
    });
    return { messageId: id as sdk.MessageId };
  }

  function toFailure(error: unknown): sdk.QueueBatchResult {
    const { status = 0, code } = error as { status?: number; code?: string };
    return { messageId: null, error: messageOf(error), retryable: status >= 500 || code === PASSING };
  }

  return {
    queue,
    // The transport puts them in one request, and the run writes them in one commit.
    queueBatch: (name, messages) =>
      Promise.all(messages.map(({ message, opts }) => queue(name, message, opts).catch(toFailure))),
  };
}
