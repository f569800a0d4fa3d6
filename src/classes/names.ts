import { isError, WorkflowWorldError } from "../codec/errors.ts";

const LONGEST = 100;

/** Cloudflare's binding puts a code at the front of the message, and programs look for it there. */
export function bindingError(code: string, message: string, status: number): Error {
  return new WorkflowWorldError(`(${code}) ${message}`, { status, code });
}

const quote = (text: unknown): string => JSON.stringify(String(text).slice(0, LONGEST + 1));

export function checkInstanceId(id: unknown): string {
  if (typeof id === "string" && id.length <= LONGEST && /^\w[\w-]*$/.test(id)) return id;
  const rule = `Use 1 to ${LONGEST} letters, digits, "_" and "-", and do not begin with "-".`;
  throw bindingError("instance.invalid_id", `${quote(id)} is not a valid instance id. ${rule}`, 400);
}

/** Cloudflare's local engine takes any text, so programs that were only run there may use any. */
export function checkEventType(type: unknown): string {
  if (typeof type === "string" && type !== "" && type.length <= LONGEST) return type;
  throw bindingError(
    "workflow.invalid_event_type",
    `An event's type must be 1 to ${LONGEST} characters, not ${quote(type)}.`,
    400,
  );
}

export function errorSummary(error: unknown): { name: string; message: string } {
  if (isError(error)) return { name: error.name, message: error.message };
  const { name, message } = Object(error) as { name?: unknown; message?: unknown };
  return {
    name: typeof name === "string" ? name : "Error",
    message: typeof message === "string" ? message : String(error),
  };
}
