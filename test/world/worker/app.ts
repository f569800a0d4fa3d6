// Stands in for an app: it makes the calls of perdure/world, and takes the deliveries.
import { env, exports } from "cloudflare:workers";
import { stringify } from "devalue";
import { ulid } from "ulid";
import { afterEach, beforeEach, vi } from "vitest";
import { fromBase64, fromUtf8, toUtf8, unpack } from "../../../src/codec/bytes.ts";
import { type Batch, CALL_PATH, type Delivery, MEDIA_TYPE, type Outcome } from "../../../src/world/protocol.ts";
import { fromWire, SIGNATURE_HEADER, Signer, toWire } from "../../../src/world/wire.ts";
import { resetTime, unique, untilWithAlarms } from "../../support/runs.ts";

export const APP = "https://app.test";
export const QUEUE = "__wkf_workflow_workflow//./orders//ship";
export const SECOND = 1000;
export const HOUR = 3600 * SECOND;
export const DAY = 24 * HOUR;
const AUTHORIZED = { authorization: "Bearer test-token" };

export const request = (path: string, init?: RequestInit): Promise<Response> =>
  (exports as any).default.fetch(`https://worker.test${path}`, { headers: AUTHORIZED, ...init });

export async function api(path: string, body?: unknown, method = body === undefined ? "GET" : "POST"): Promise<any> {
  const response = await request(`/_workflow/api${path}`, { method, body: JSON.stringify(body) });
  return { httpStatus: response.status, ...((await response.json()) as object) };
}

export async function send(...batches: Batch[]): Promise<any[][]> {
  const response = await request(CALL_PATH, { method: "POST", body: toWire(batches) });
  const frames = unpack(new Uint8Array(await response.arrayBuffer())).map((frame) => fromWire<any>(frame));
  return frames.sort((a, b) => a.at - b.at).map(({ items }) => items);
}

export async function call(runId: string | undefined, method: string, args: object = {}): Promise<any> {
  const [[{ value, fault }]] = await send({ runId, calls: [{ method, request: args }] });
  if (fault) throw Object.assign(new Error(fault.message), fault);
  return value;
}

export const codeOf = (work: Promise<unknown>): Promise<string> =>
  work.then(
    () => "accepted",
    ({ code }) => code,
  );

export const payload = (value: unknown): Uint8Array => toUtf8(`devl${stringify(value)}`);
export const newRunId = () => `wrun_${ulid()}`;

export function write(
  runId: string,
  eventType: string,
  correlationId?: string,
  facts: object = {},
  extras: object = {},
) {
  return call(runId, "create", {
    key: unique(),
    event: { eventType, correlationId, specVersion: 8, ...facts },
    ...extras,
  });
}

export async function startRun(data: object = {}, specVersion = 8): Promise<string> {
  const runId = newRunId();
  const facts = { workflowName: "workflow//./orders//ship", deploymentId: "dpl", ...data };
  await write(runId, "run_created", undefined, { specVersion, data: facts, payloads: { input: payload(["o-1"]) } });
  await write(runId, "run_started");
  return runId;
}

export const startStep = (runId: string, stepId: string, extras?: object) =>
  write(
    runId,
    "step_started",
    stepId,
    { data: { stepName: "pack" }, payloads: { input: payload({ args: [1] }) } },
    extras,
  );

export async function createHook(runId: string, token: string, data: object = {}) {
  return write(runId, "hook_created", `hook_${ulid()}`, { data: { token, ...data } });
}

export const typesOf = async (runId: string): Promise<string[]> =>
  (await call(runId, "events")).data.map(({ eventType }: any) => eventType);

export async function enqueue(runId: string, options: object = {}): Promise<string> {
  const message = { id: unique(), queueName: QUEUE, body: toWire({ runId }), appUrl: APP, ...options };
  return (await call(runId, "enqueue", message)).id;
}

export interface Received extends Delivery {
  url: string;
  isSigned: boolean;
  message: any;
  end(outcome: Outcome): Promise<void>;
  /** Drops the connection. */
  cut(): Promise<void>;
}

/** While `refuse` gives a response, deliveries get that and are not taken. */
export const app: { received: Received[]; refuse?: (runId: string) => Response | undefined } = { received: [] };

async function receive(url: string, init: RequestInit): Promise<Response> {
  const body = init.body as Uint8Array;
  const delivery: Delivery = JSON.parse(fromUtf8(body));
  const refusal = app.refuse?.(delivery.runId);
  if (refusal) return refusal;
  const signature = new Headers(init.headers).get(SIGNATURE_HEADER) ?? "";
  const isSigned = (await new Signer("test-token").signedAt(body, signature)) !== undefined;
  const message = typeof delivery.body === "string" ? fromWire(fromBase64(delivery.body)) : undefined;
  // A stream can be written only from its own object, so that looks for what the test has asked.
  let ending: Outcome | "cut" | undefined;
  let hasEnded = false;
  const finish = async (how: typeof ending) => {
    ending = how;
    await vi.waitUntil(() => hasEnded, { interval: 5, timeout: 10_000 });
  };
  app.received.push({ ...delivery, url, isSigned, message, end: finish, cut: () => finish("cut") });
  const received = app.received;
  const stream = new ReadableStream({
    async pull(controller) {
      while (!ending && app.received === received) await scheduler.wait(5);
      if (typeof ending === "object") controller.enqueue(toUtf8(`\n${JSON.stringify(ending)}`));
      controller.close();
      setTimeout(() => (hasEnded = true), 5);
    },
  });
  return new Response(stream, { headers: { "content-type": MEDIA_TYPE } });
}

export const receivedBy = (runId: string): Received[] => app.received.filter((each) => each.runId === runId);

/** The run's delivery of this number, from 1, once it has come. */
export const delivery = (runId: string, number: number): Promise<Received> =>
  untilWithAlarms([runId], () => receivedBy(runId)[number - 1]);

const variables = new Map<string, unknown>();

export function setVariable(name: string, value: unknown): void {
  if (!variables.has(name)) variables.set(name, Reflect.get(env, name));
  Reflect.set(env, name, value);
}

/** Call it in each test file. Runs outlive their tests, so `fetch` stays replaced, and nothing ever leaves. */
export function useApp(): void {
  beforeEach(() => {
    globalThis.fetch = receive as typeof fetch;
  });
  afterEach(() => {
    Object.assign(app, { received: [], refuse: undefined });
    for (const [name, value] of variables) Reflect.set(env, name, value);
    variables.clear();
    resetTime();
  });
}
