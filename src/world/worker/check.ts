// Whether an event is well formed. Whether the run can take it is for events.ts.
import * as z from "zod/mini";
import { invalid, messageOf } from "../../codec/errors.ts";
import { formatBytes, LIMITS } from "../../codec/limits.ts";
import { type Attributes, applyAttributeChanges, checkName, toAttributeChanges } from "../../codec/names.ts";
import { EVENT_TYPES, type EventData, type EventType, type NewEvent } from "../protocol.ts";
import { refusal } from "./faults.ts";

const MOST_DATA_CHARACTERS = 256 * 1024;

const text = z.optional(z.string());
const number = z.optional(z.number());
const flag = z.optional(z.boolean());

const eventSchema = z.object({
  eventType: z.enum(EVENT_TYPES),
  correlationId: text,
  specVersion: number,
  occurredAt: number,
  resumeId: text,
  payloads: z.optional(z.record(z.string(), z.instanceof(Uint8Array))),
  data: z.optional(
    z.looseObject({
      workflowName: text,
      deploymentId: text,
      executionContext: z.optional(z.record(z.string(), z.unknown())),
      attributes: z.optional(z.record(z.string(), z.string())),
      changes: z.optional(z.array(z.object({ key: z.string(), value: z.nullable(z.string()) }))),
      errorCode: text,
      cancelReason: text,
      stepName: text,
      retryAfter: number,
      resumeAt: number,
      token: text,
      tokenRetentionUntil: number,
      isWebhook: flag,
      force: flag,
    }),
  ),
});

const REQUIRED: { [Type in EventType]?: (keyof EventData)[] } = {
  run_created: ["workflowName", "deploymentId"],
  attr_set: ["changes"],
  step_created: ["stepName"],
  hook_created: ["token"],
  wait_created: ["resumeAt"],
};

export function checkSize(what: string, bytes: Uint8Array): void {
  if (bytes.length <= LIMITS.valueBytes) return;
  const sizes = `${formatBytes(bytes.length)}, and the limit for one value is ${formatBytes(LIMITS.valueBytes)}`;
  throw refusal(413, "too_large", `${what} is ${sizes}. Send it through a stream, or store it and pass its key.`);
}

/** Gives the event without any field that only the World may set. */
export function checkEvent(given: unknown): NewEvent {
  const result = z.safeParse(eventSchema, given);
  const [issue] = result.error?.issues ?? [];
  if (!result.success) throw invalid(`The event's ${issue?.path.at(-1)?.toString() ?? "form"} is not valid.`);
  const event = result.data as NewEvent;
  const { eventType, correlationId, data, payloads = {} } = event;
  if (eventType === "hook_conflict") throw invalid("Only the World writes a hook_conflict event.");
  const missing = REQUIRED[eventType]?.find((field) => data?.[field] === undefined);
  if (missing) throw invalid(`A ${eventType} event needs eventData.${missing}.`);
  if (/^(step|hook|wait)_/.test(eventType)) checkName(`The correlationId of a ${eventType} event`, correlationId);
  if (data && JSON.stringify(data).length > MOST_DATA_CHARACTERS) {
    throw invalid(`Apart from its payloads, an event may hold ${MOST_DATA_CHARACTERS} characters of JSON.`);
  }
  for (const [field, bytes] of Object.entries(payloads)) {
    checkSize(`The ${field} of ${data?.stepName ?? `a ${eventType} event`}`, bytes);
  }
  delete data?.forceClaimedBy;
  delete data?.forceClaimedFrom;
  return event;
}

export function checkAttributes(
  present: Attributes,
  { attributes, changes, allowReservedAttributes }: EventData,
): void {
  const given = changes ? Object.fromEntries(changes.map(({ key, value }) => [key, value ?? undefined])) : attributes;
  try {
    applyAttributeChanges(present, toAttributeChanges(given ?? {}, allowReservedAttributes));
  } catch (error) {
    throw invalid(messageOf(error));
  }
}
