import type { HTTPException } from "hono/http-exception";
import { isError, SerializationError, WorkflowError, WorkflowWorldError } from "../codec/errors.ts";

export interface ErrorBody {
  error: { code: string; message: string };
}

export const refusal = (status: number, code: string, message: string): Error =>
  new WorkflowWorldError(message, { status, code });

/** Only Perdure's own refusals are quoted. Any other error's message could hold anything, so it goes to the log. */
export function explain(error: unknown): { status: number; body: ErrorBody } {
  const told = (status: number, code: string, message: string) => ({ status, body: { error: { code, message } } });
  if (SerializationError.is(error)) return told(error.code === "too_large" ? 413 : 400, error.code, error.message);
  if (error instanceof WorkflowError) {
    const { status, code } = error as Partial<WorkflowWorldError>;
    if (status && code) return told(status, code, error.message);
  }
  console.error("A request to the workflow router failed.", error);
  const isPassing = isError(error) && ["retryable", "overloaded"].some((flag) => Reflect.get(error, flag) === true);
  return isPassing
    ? told(503, "unavailable", "The run cannot be reached just now. Try again shortly.")
    : told(500, "internal", "The request failed inside the Worker. Its log has the cause.");
}

export const PRIVATE_HEADERS = { "cache-control": "no-store", "x-content-type-options": "nosniff" };

export const json = (body: unknown, status = 200, headers: Record<string, string> = {}): Response =>
  Response.json(body, { status, headers: { ...PRIVATE_HEADERS, ...headers } });

export function errorReply(error: unknown): Response {
  // Hono's HTTPException, by which `authorize` can answer with a challenge or a redirect of its own.
  if (isError(error) && "getResponse" in error) return (error as HTTPException).getResponse();
  const { status, body } = explain(error);
  const response = json(body, status);
  if (status === 401) response.headers.set("www-authenticate", "Bearer");
  if (status === 503) response.headers.set("retry-after", "1");
  return response;
}

/** Keeps a handler's errors away from the app's own `onError`, which might show their stacks. */
export function answering<Args extends unknown[]>(
  handler: (...args: Args) => Promise<Response>,
): (...args: Args) => Promise<Response> {
  return (...args) => handler(...args).catch(errorReply);
}
