export type { Json } from "../../http/json-value.ts";
export type {
  BulkJobJson,
  EventJson,
  HookJson,
  QueueJson,
  RunJson,
  SearchJson,
  StatsJson,
  StreamJson,
  VersionJson,
  VersionsJson,
  WorkflowJson,
} from "../../http/replies.ts";

export interface Page<Item> {
  data: Item[];
  cursor: string | null;
  hasMore: boolean;
  /** The index's databases that did not answer. */
  unavailable?: string[];
}

/** The dashboard's own path, without a final slash. The app may have mounted it under a prefix. */
export const ROOT = new URL("..", import.meta.url).pathname.slice(0, -1);
export const SIGNED_OUT = "perdure:signed-out";

export class ApiError extends Error {
  /** 0 if there was no answer. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export async function request<Reply>(path: string, init: RequestInit = {}): Promise<Reply> {
  const response = await fetch(ROOT + path, init).catch(() => {
    throw new ApiError(0, "The Worker cannot be reached.");
  });
  const reply = await response.json().catch(() => undefined);
  if (response.ok && reply) return reply;
  if (response.status === 401 && path.startsWith("/api/")) dispatchEvent(new Event(SIGNED_OUT));
  throw new ApiError(response.status, reply?.error?.message ?? `The Worker gave no JSON (status ${response.status}).`);
}

export const get = <Reply>(path: string, signal?: AbortSignal): Promise<Reply> => request(`/api${path}`, { signal });

export function post<Reply>(path: string, body?: unknown): Promise<Reply> {
  const headers = { "content-type": "application/json" };
  return request(`/api${path}`, { method: "POST", headers, body: JSON.stringify(body) });
}

export const runPath = (runId: string): string => `/runs/${encodeURIComponent(runId)}`;
export const workflowPath = (id: string): string => `/workflows/${encodeURIComponent(id)}`;
