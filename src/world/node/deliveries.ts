// The app's end of the queue. The response stays open while the runtime works, which keeps a serverless host running.
// The work does not depend on it: the lease is renewed, and if need be the outcome is told, by calls of their own.
import { WorkflowRunNotFoundError } from "@workflow/errors";
import type * as sdk from "@workflow/world";
import { stringify } from "devalue";
import { fromBase64, toUtf8 } from "../../codec/bytes.ts";
import { type Delivery, MEDIA_TYPE, type Outcome } from "../protocol.ts";
import { fromWire } from "../wire.ts";
import { Admission, refusal } from "./admission.ts";
import { TOO_LARGE } from "./errors.ts";
import type { Settings } from "./settings.ts";
import { newKey, type Transport } from "./transport.ts";
import { whyUnsupported } from "./version.ts";

const RENEWALS_PER_LEASE = 3;
/** Nothing in between may hold the response back. */
const HEADERS = { "content-type": MEDIA_TYPE, "cache-control": "no-store, no-transform", "x-accel-buffering": "no" };

type Handler = Parameters<sdk.Queue["createQueueHandler"]>[1];

/** The runtime's work on one message. */
interface Work {
  /** The latest sending of it that has come here. */
  delivery: Delivery;
  outcome: Promise<Outcome>;
  /** The Worker may no longer be listening to the response. */
  mayBeCutOff: boolean;
}

/** A `FatalError`, as the SDK serializes one. */
function fatalError(message: string): Uint8Array {
  const error = new Error(message);
  return toUtf8(`devl${stringify(error, { FatalError: (value: unknown) => value === error && { message } })}`);
}

export class Deliveries {
  readonly #transport: Transport;
  readonly #admission: Admission;
  readonly #working = new Map<string, Work>();

  constructor(transport: Transport, settings: Settings) {
    this.#transport = transport;
    this.#admission = new Admission(settings);
  }

  async receive(request: Request, queuePrefix: string, handler: Handler): Promise<Response> {
    const delivery = await this.#admission.admit(request);
    if (delivery instanceof Response) return delivery;
    const unsupported = whyUnsupported();
    if (unsupported) return refusal(503, unsupported);
    if (!delivery.queueName.startsWith(queuePrefix)) {
      return refusal(400, `This route serves the queues ${queuePrefix}*. Check WORKFLOW_QUEUE_NAMESPACE.`);
    }
    // If the Worker has lost track of work that is going on here, the new sending joins it.
    const name = `${delivery.runId} ${delivery.id}`;
    const work = this.#working.get(name) ?? this.#begin(name, delivery, handler);
    if (delivery.sending > work.delivery.sending) work.delivery = delivery;
    return this.#respond(work);
  }

  #begin(name: string, delivery: Delivery, handler: Handler): Work {
    const renewing = setInterval(() => this.#renew(work), delivery.leaseMs / RENEWALS_PER_LEASE);
    const outcome = this.#transport.inDelivery(() => this.#run(delivery, handler));
    const work: Work = { delivery, outcome, mayBeCutOff: false };
    this.#working.set(name, work);
    void outcome.then((result) => {
      clearInterval(renewing);
      this.#working.delete(name);
      const { runId, id, sending } = work.delivery;
      // If this is lost too, the message is delivered again.
      if (work.mayBeCutOff) this.#transport.call(runId, "settle", { id, sending, outcome: result }).catch(() => {});
    });
    return work;
  }

  #renew(work: Work): void {
    const { runId, id, sending } = work.delivery;
    work.mayBeCutOff = true;
    this.#transport.call(runId, "renew", { id, sending }, { once: true }).catch(() => {});
  }

  /** Never rejects. */
  async #run({ runId, id, queueName, attempt, body }: Delivery, handler: Handler): Promise<Outcome> {
    try {
      const bytes = typeof body === "string" ? fromBase64(body) : await this.#transport.call(runId, "blob", body);
      const result = await handler(fromWire(bytes), { attempt, queueName, messageId: id as sdk.MessageId });
      const { timeoutSeconds } = Object(result) as { timeoutSeconds?: unknown };
      if (typeof timeoutSeconds !== "number") return { result: "done" };
      return { result: "later", delayMs: Math.min(timeoutSeconds * 1000 || 0, Number.MAX_SAFE_INTEGER) };
    } catch (error) {
      if (WorkflowRunNotFoundError.is(error) && error.runId === runId) return { result: "done" };
      if (await this.#failIfHopeless(runId, error)) return { result: "done" };
      console.error(
        `perdure/world: Attempt ${attempt} at a message of run ${runId} failed, and will be repeated.`,
        error,
      );
      return { result: "failed" };
    }
  }

  /** What was too large will be so again, and the runtime would repeat its step and then fail the run without the cause. */
  async #failIfHopeless(runId: string, error: unknown): Promise<boolean> {
    const { code, message } = Object(error) as { code?: string; message: string };
    if (code !== TOO_LARGE) return false;
    const event = {
      eventType: "run_failed" as const,
      data: { errorCode: "USER_ERROR" },
      payloads: { error: fatalError(message) },
    };
    return this.#transport.call(runId, "create", { key: newKey(), event, resolve: "none" }).then(
      () => true,
      () => false,
    );
  }

  #respond(work: Work): Response {
    let beating: NodeJS.Timeout | undefined;
    let isOpen = true;
    const body = new ReadableStream<Uint8Array>({
      start(controller) {
        // The headers leave with the first bytes, and a proxy keeps a connection that is not silent.
        const beat = (): void => controller.enqueue(toUtf8("\n"));
        beat();
        beating = setInterval(beat, work.delivery.leaseMs / RENEWALS_PER_LEASE);
        void work.outcome.then((outcome) => {
          clearInterval(beating);
          if (!isOpen) return;
          controller.enqueue(toUtf8(JSON.stringify(outcome)));
          controller.close();
        });
      },
      cancel() {
        clearInterval(beating);
        isOpen = false;
        work.mayBeCutOff = true;
      },
    });
    return new Response(body, { headers: HEADERS });
  }
}
