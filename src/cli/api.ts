// A client of the HTTP API, whose errors say what to do.
import { setTimeout as pause } from "node:timers/promises";
import { awaitsSetting } from "../codec/errors.ts";
import type { RunJson } from "../http/replies.ts";
import { isRunId } from "../journal/ids.ts";
import { type Connection, type ConnectionFlags, resolveConnection } from "./connection.ts";
import { EXIT, escapeText, note } from "./terminal.ts";

const TIMEOUT_MS = 60_000;
const PAGE_SIZE = 1000;
const REQUESTS_AT_ONCE = 8;
/** About half a minute in all, which outlasts a deploy or a rebuild. */
const RECONNECT_DELAYS_MS = [250, 500, 1000, 2000, 4000, 8000, 15_000];

type Query = Record<string, string | number | boolean | string[] | undefined>;

export interface RequestOptions {
  query?: Query;
  body?: unknown;
  idempotencyKey?: string;
}

export interface Page<Item> {
  data: Item[];
  cursor: string | null;
  hasMore: boolean;
  unavailable?: string[];
}

const whyPartial = (names: string[]): string =>
  `The answer is partial: runs in ${names.join(", ")} may be missing. \`perdure doctor\` says why.`;

/** A script must not take part of the runs for all of them. */
export function notePartial(names: string[]): void {
  note(whyPartial(names));
  process.exitCode = EXIT.badOutcome;
}

export class ApiError extends Error {
  /** Absent if no answer came. */
  readonly status: number | undefined;
  /** Absent if the answer was not the API's. */
  readonly code: string | undefined;

  constructor(message: string, status?: number, code?: string) {
    super(escapeText(message));
    this.status = status;
    this.code = code;
  }
}

export function runPath(given: string): string {
  const runId = given.trim();
  if (isRunId(runId)) return `/runs/${runId}`;
  throw new Error(
    `${JSON.stringify(given)} is not a run's id. One begins with wrun_, and \`perdure runs\` lists them.`,
  );
}

export class Api {
  readonly connection: Connection;
  #hasAnswered = false;

  constructor(flags: ConnectionFlags, config?: string) {
    this.connection = resolveConnection(flags, config);
  }

  /** Resolves with a successful response of the given type, whose body may go on for ever. */
  async open(method: string, path: string, options: RequestOptions, type: string): Promise<Response> {
    const url = new URL(`${this.connection.base}/_workflow/api${path}`);
    for (const [name, values] of Object.entries(options.query ?? {})) {
      for (const value of [values ?? []].flat()) url.searchParams.append(name, String(value));
    }
    const headers = new Headers(this.connection.headers);
    const body = JSON.stringify(options.body);
    if (body !== undefined) headers.set("content-type", "application/json");
    if (options.idempotencyKey !== undefined) headers.set("idempotency-key", encodeIfNeeded(options.idempotencyKey));
    const controller = new AbortController();
    const timer = setTimeout(() => controller.abort(new Error("no answer in a minute")), TIMEOUT_MS);
    // A redirect could lead the request's data anywhere, and turns a POST into a GET.
    const response = await fetch(url, { method, headers, body, redirect: "manual", signal: controller.signal })
      .catch((error) => Promise.reject(this.unreachable(error)))
      .finally(() => clearTimeout(timer));
    if (!response.ok || !response.headers.get("content-type")?.startsWith(type)) throw await this.#refusal(response);
    this.#hasAnswered = true;
    return response;
  }

  /** `field` is one that the API's answer always has, which tells it from a catch-all route's. */
  async request<Reply>(method: string, path: string, field: keyof Reply, options: RequestOptions = {}): Promise<Reply> {
    const response = await this.open(method, path, options, "application/json");
    const reply = await response.json().catch((error) => {
      if (!(error instanceof SyntaxError)) throw this.unreachable(error);
    });
    if ((reply as Reply | undefined)?.[field] === undefined) throw this.#notPerdure(response);
    return reply as Reply;
  }

  get<Reply>(path: string, field: keyof Reply, query?: Query): Promise<Reply> {
    return this.persistently(() => this.request<Reply>("GET", path, field, { query }));
  }

  /** A list that is partial is an error, unless the caller gives a set for the names of what is `missing`. */
  async *list<Item>(path: string, query: Query = {}, most = Infinity, missing?: Set<string>): AsyncGenerator<Item> {
    for (let cursor: string | undefined, left = most; left > 0; ) {
      const page: Page<Item> = await this.get(path, "hasMore", { ...query, cursor, limit: Math.min(left, PAGE_SIZE) });
      if (page.unavailable && !missing) throw new ApiError(whyPartial(page.unavailable), 503, "unavailable");
      for (const name of page.unavailable ?? []) missing?.add(name);
      yield* page.data;
      left = page.hasMore ? left - page.data.length : 0;
      cursor = page.cursor ?? undefined;
    }
  }

  /** Repeats a read through a passing outage. A Worker that has never answered is reported at once. */
  async persistently<Result>(read: () => Promise<Result>): Promise<Result> {
    for (const [tries, delayMs] of RECONNECT_DELAYS_MS.entries()) {
      try {
        return await read();
      } catch (error) {
        const isPassing = error instanceof ApiError && (error.status ?? 503) >= 500 && !awaitsSetting(error);
        if (!this.#hasAnswered || !isPassing) throw error;
        if (tries === 0) note("The Worker stopped answering. Trying again...");
        await pause(delayMs);
      }
    }
    return read();
  }

  unreachable(error: Error): ApiError {
    const { base, isLocal } = this.connection;
    const { code, message } = (error.cause ?? error) as NodeJS.ErrnoException;
    const advice = isLocal ? "Start `wrangler dev`, or name the Worker with --url." : "Check the URL and your network.";
    return new ApiError(`Cannot reach ${base} (${code ?? message}). ${advice}`);
  }

  async #refusal(response: Response): Promise<ApiError> {
    const isJson = response.headers.get("content-type")?.startsWith("application/json");
    const body = await (isJson ? response.json() : response.body?.cancel())?.catch(() => undefined);
    const { code, message } = (body as { error?: { code?: unknown; message?: unknown } } | null)?.error ?? {};
    if (typeof code !== "string" || typeof message !== "string") return this.#notPerdure(response);
    return new ApiError(response.status === 401 ? this.#unauthorized(message) : message, response.status, code);
  }

  #unauthorized(reason: string): string {
    const { base, isLocal, tokenSource } = this.connection;
    const refused = `${base} refused the request: ${reason}`;
    if (tokenSource) return `${base} did not accept WORKFLOW_API_TOKEN from ${tokenSource}. It said: ${reason}`;
    if (isLocal) return `${refused} There is no WORKFLOW_API_TOKEN in the environment or in .dev.vars.`;
    return `${refused} Set WORKFLOW_API_TOKEN in the environment; .dev.vars is only for a Worker on this machine.`;
  }

  #notPerdure({ status, headers }: Response): ApiError {
    const { base } = this.connection;
    const location = headers.get("location");
    const otherwise =
      status >= 500
        ? "If the URL is right, the Worker or its build has failed: see its log."
        : "Check the URL, and that the Worker mounts workflowRouter().";
    const advice = location
      ? `It redirects to ${location}. Give the final URL, or pass a sign-in page with --header.`
      : otherwise;
    return new ApiError(`${base} answered ${status}, and not as Perdure's API does. ${advice}`, status);
  }
}

/** A header carries only Latin-1. */
const encodeIfNeeded = (key: string): string => (/^[ -~]*$/.test(key) ? key : encodeURIComponent(key));

export function unlessDeleted(error: unknown): undefined {
  if (!(error instanceof ApiError && error.status === 404 && error.code === "run_not_found")) throw error;
}

/** Works on a few items at a time, and gives the results in order. */
export async function* inBatches<Item, Result>(
  items: Item[],
  work: (item: Item) => Promise<Result>,
): AsyncGenerator<Result> {
  for (let at = 0; at < items.length; at += REQUESTS_AT_ONCE) {
    yield* await Promise.all(items.slice(at, at + REQUESTS_AT_ONCE).map(work));
  }
}

/** Those that the Worker's code executes. A World's runs are their app's, and no build can stall or upgrade them. */
export async function unfinishedRuns(api: Api, filter: Query = {}, most?: number): Promise<RunJson[]> {
  const runs = await gather(api.list<RunJson>("/runs", { ...filter, status: "pending,running" }, most));
  return runs.filter(({ style }) => style !== "world");
}

export async function gather<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}
