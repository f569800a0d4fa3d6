import { type HookInfo, type HookOptionsValue, resumeHook } from "../client/hooks.ts";
import { type Duration, toDeadline } from "../codec/duration.ts";
import { FatalError, WorkflowWorldError } from "../codec/errors.ts";
import { checkName } from "../codec/names.ts";
import { decode, encode } from "../codec/value.ts";
import type { HookCall } from "../engine/program.ts";
import { inScope } from "../scope/scope.ts";
import { requireWorkflow } from "./coroutine.ts";
import { type Hook, LiveHook } from "./hook.ts";
import { baseUri } from "./metadata.ts";

export const WEBHOOK_PATH = "/.well-known/workflow/v1/webhook/";

export interface HookOptions {
  /** Unique among all runs. By default, one that cannot be guessed. */
  token?: string;
  /** For whoever looks the hook up. */
  metadata?: unknown;
  /** Keeps the token reserved for this long after the hook is created, even if the run ends first. */
  experimental_minRetention?: Duration;
  /** Takes the token from whichever hook holds it, which then fails with `HookForceClaimedError`. */
  experimental_force?: boolean;
}

export interface WebhookOptions extends Pick<HookOptions, "token" | "metadata"> {
  /** A response for every caller, or "manual" to answer each with `request.respondWith`. An empty 202 by default. */
  respondWith?: Response | "manual";
}

export interface Webhook<Payload extends Request = Request> extends Hook<Payload> {
  readonly url: string;
}

export interface RequestWithResponse extends Request {
  respondWith(response: Response): Promise<void>;
}

type Extras = Pick<HookCall, "webhook" | "validate"> & { response?: Response };

function openHook<Payload>(
  caller: string,
  options: HookOptions,
  { response, webhook, validate }: Extras,
): Hook<Payload> {
  const coroutine = requireWorkflow(caller);
  const { token, metadata, experimental_force: force, experimental_minRetention: retention } = options;
  if (force && token === undefined) throw new FatalError("experimental_force needs the token to take over.");
  const stored: HookOptionsValue = { metadata, response };
  return new LiveHook<Payload>(coroutine, {
    token: token === undefined ? undefined : checkName("A hook's token", token),
    retainUntil: retention === undefined ? undefined : toDeadline(retention, coroutine.run.clock.now()),
    force: force || undefined,
    hasSchema: validate && true,
    webhook,
    validate,
    options: coroutine.encode(stored, "A hook's metadata", { envelopeDepth: 1 }),
  });
}

// biome-ignore lint/suspicious/noExplicitAny: programs written for the Workflow SDK rely on this default.
export function createHook<Payload = any>(options: HookOptions = {}): Hook<Payload> {
  return openHook("createHook", options, {});
}

/** A hook whose payloads are the HTTP requests made to its `url`. Whoever knows the token can make them. */
export function createWebhook(options: WebhookOptions & { respondWith: "manual" }): Webhook<RequestWithResponse>;
export function createWebhook(options?: WebhookOptions): Webhook;
export function createWebhook({ token, metadata, respondWith }: WebhookOptions = {}): Webhook {
  const isManual = respondWith === "manual";
  if (!isManual && respondWith !== undefined && !(respondWith instanceof Response)) {
    throw new FatalError('respondWith must be a Response or "manual".');
  }
  const extras: Extras = isManual ? { webhook: "manual" } : { webhook: "automatic", response: respondWith };
  const hook = openHook<Request>("createWebhook", { token, metadata }, extras);
  const { run } = requireWorkflow("createWebhook");
  const get = (): string => baseUri(run) + WEBHOOK_PATH + encodeURIComponent(hook.token);
  return Object.defineProperty(hook as Webhook, "url", { get, enumerable: true });
}

interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type SchemaResult<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly SchemaIssue[] };

/** The part of the Standard Schema interface that is needed here. Zod, Valibot and ArkType all have it. */
export interface StandardSchema<Input, Output> {
  readonly "~standard": {
    readonly validate: (value: unknown) => SchemaResult<Output> | Promise<SchemaResult<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

export interface TypedHook<Input, Output> {
  create(options?: HookOptions): Hook<Output>;
  /** Rejects, and sends nothing, if the schema refuses the payload. */
  resume(token: string, payload: Input): Promise<HookInfo>;
}

function describeIssue({ message, path = [] }: SchemaIssue): string {
  const keys = path.map((segment) => String(typeof segment === "object" ? segment.key : segment));
  return keys.length > 0 ? `${keys.join(".")}: ${message}` : message;
}

async function parse<Output>(schema: StandardSchema<unknown, Output>, payload: unknown): Promise<Output> {
  const result = await schema["~standard"].validate(payload);
  if (!result.issues) return result.value;
  const message = `The hook's schema refused the payload. ${result.issues.map(describeIssue).join("; ")}`;
  throw new WorkflowWorldError(message, { status: 422, code: "invalid_payload" });
}

/** Ties the two ends of a hook to one type and, if a schema is given, checks and transforms every payload. */
export function defineHook<Input, Output = Input>({
  schema,
}: {
  schema?: StandardSchema<Input, Output>;
} = {}): TypedHook<Input, Output> {
  // Detached, so that a schema's defaults take nothing from the run's random sequence.
  const validate: HookCall["validate"] =
    schema &&
    ((payload) =>
      inScope(undefined, async () => encode(await parse(schema, decode(payload)), { what: "The hook's payload" })));
  return {
    create: (options = {}) => openHook("defineHook().create", options, { validate }),
    resume: async (token, payload) => resumeHook(token, schema ? await parse(schema, payload) : payload),
  };
}
