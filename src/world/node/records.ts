// Between the SDK's records, which have dates and payloads in place, and the Worker's.
import type * as sdk from "@workflow/world";
import { concat, fromUtf8, toUtf8 } from "../../codec/bytes.ts";
import type {
  EventData,
  EventRecord,
  HookRecord,
  NewEvent,
  Payloads,
  RunRecord,
  StepRecord,
  WaitRecord,
} from "../protocol.ts";
import { eventIdOf } from "../protocol.ts";
import { isBytes } from "../wire.ts";
import { checkSize, type Transport } from "./transport.ts";

const PAYLOAD_FIELDS = ["input", "output", "result", "error", "metadata", "payload", "dynamicWorkflowCode"];
/** Timings that a World may use for its metrics, and need not keep. */
const TELEMETRY_FIELDS = ["ttfs", "stso", "stepCount", "eventCount", "rsfs", "finalSchedulingReplay", "optimizations"];
const DATA_TIMES = ["resumeAt", "retryAfter", "tokenRetentionUntil"];
const TIMES = [...DATA_TIMES, "createdAt", "updatedAt", "startedAt", "completedAt", "expiredAt", "occurredAt"];
/** Before a payload that was not bytes, which the SDK's types allow for. */
const JSON_MARK = "\0json";

type Fields = Record<string, unknown>;

export interface EventExtras {
  occurredAt?: Date;
  resumeId?: string;
}

const toPayload = (value: unknown): Uint8Array =>
  isBytes(value) ? value : concat([toUtf8(JSON_MARK), toUtf8(JSON.stringify(value) ?? "null")]);

const fromPayload = (bytes: Uint8Array): unknown =>
  bytes[0] === 0 && fromUtf8(bytes.subarray(0, JSON_MARK.length)) === JSON_MARK
    ? JSON.parse(fromUtf8(bytes.subarray(JSON_MARK.length)))
    : bytes;

export function toNewEvent(request: sdk.AnyEventRequest, { occurredAt, resumeId }: EventExtras = {}): NewEvent {
  const { eventType, correlationId, specVersion } = request;
  const given = ((request as { eventData?: Fields }).eventData ?? {}) as Fields;
  const data: Fields = {};
  const payloads: Record<string, Uint8Array> = {};
  for (const [field, value] of Object.entries(given)) {
    if (value === undefined || TELEMETRY_FIELDS.includes(field)) continue;
    if (PAYLOAD_FIELDS.includes(field)) {
      payloads[field] = checkSize(`The ${field} of ${given.stepName ?? `a ${eventType} event`}`, toPayload(value));
    } else {
      data[field] = DATA_TIMES.includes(field) ? new Date(value as Date).getTime() : value;
    }
  }
  // What is stored is JSON, so this is also what a repeat of the request would be given.
  const plain: EventData | undefined = Object.keys(data).length > 0 ? JSON.parse(JSON.stringify(data)) : undefined;
  const facts = { eventType, correlationId, specVersion, occurredAt: occurredAt?.getTime(), resumeId };
  return { ...facts, data: plain, payloads } as NewEvent;
}

/** Leaves out what is undefined, and makes dates of times. */
function withDates(record: object): Fields {
  const fields: Fields = {};
  for (const [field, value] of Object.entries(record)) {
    if (value !== undefined) fields[field] = TIMES.includes(field) ? new Date(value) : value;
  }
  return fields;
}

const ifType = (type: string, value: unknown): unknown => (typeof value === type ? value : undefined);

/** Reads the records of one reply. */
export class Reader {
  readonly #transport: Transport;
  readonly #runId: string;
  readonly #blobs = new Map<number, Promise<Uint8Array>>();

  constructor(transport: Transport, runId: string) {
    this.#transport = transport;
    this.#runId = runId;
  }

  async event({ slot, data, payloads, ...event }: EventRecord): Promise<sdk.Event> {
    const eventData = { ...withDates(data ?? {}), ...(await this.#load(payloads)) };
    // The SDK's schema asks for it on these, even if nothing is left in it.
    const hasData = Object.keys(eventData).length > 0 || /^run_(completed|failed)$/.test(event.eventType);
    return {
      ...withDates(event),
      runId: this.#runId,
      eventId: eventIdOf(slot),
      ...(hasData && { eventData }),
    } as sdk.Event;
  }

  async run({ payloads, ...run }: RunRecord): Promise<sdk.WorkflowRun> {
    return { ...withDates(run), ...(await this.#load(payloads)) } as sdk.WorkflowRun;
  }

  async step({ payloads, ...step }: StepRecord): Promise<sdk.Step> {
    return { runId: this.#runId, ...withDates(step), ...(await this.#load(payloads)) } as sdk.Step;
  }

  wait(wait: WaitRecord): sdk.Wait {
    return { runId: this.#runId, ...withDates(wait) } as sdk.Wait;
  }

  async hook({ payloads, run, ...hook }: HookRecord): Promise<sdk.Hook> {
    const { deploymentId, workflowName, specVersion, encryptionPublicKey, executionContext: context = {} } = run;
    const resumeContext = withDates({
      ...{ deploymentId, workflowName, encryptionPublicKey, runSpecVersion: specVersion },
      workflowCoreVersion: ifType("string", context.workflowCoreVersion),
      nodeVersion: ifType("string", context.nodeVersion),
      traceCarrier: ifType("object", context.traceCarrier),
      hookResumeInputVersion: ifType("number", context.hookResumeInputVersion),
    });
    const tenant = { ownerId: "perdure", projectId: "perdure", environment: "perdure" };
    return { ...tenant, ...withDates(hook), resumeContext, ...(await this.#load(payloads)) } as sdk.Hook;
  }

  async #load(payloads: Payloads = {}): Promise<Fields> {
    const fields: Fields = {};
    for (const [field, payload] of Object.entries(payloads)) {
      fields[field] = fromPayload(isBytes(payload) ? payload : await this.#fetch(payload.blob));
    }
    return fields;
  }

  #fetch(blob: number): Promise<Uint8Array> {
    if (!this.#blobs.has(blob)) this.#blobs.set(blob, this.#transport.call(this.#runId, "blob", { blob }));
    return this.#blobs.get(blob) as Promise<Uint8Array>;
  }
}
