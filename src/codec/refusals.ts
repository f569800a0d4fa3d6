import { withCauses } from "./causes.ts";

const REFUSAL = /too many (subrequests|api requests by single)|subrequest depth limit/i;

/** Whether the platform refused a call that a new invocation would be allowed. It marks these by message alone. */
export function isOverBudget(error: unknown): boolean {
  return withCauses(error).some(({ message }) => REFUSAL.test(message));
}
