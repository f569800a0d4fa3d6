import { isError } from "./errors.ts";

const CAUSES_SEARCHED = 5;
const REFUSAL = /too many (subrequests|api requests by single)|subrequest depth limit/i;

/** Whether the platform refused a call that a new invocation would be allowed. It marks these by message alone. */
export function isOverBudget(error: unknown): boolean {
  for (let link = error, depth = 0; isError(link) && depth < CAUSES_SEARCHED; link = link.cause, depth++) {
    if (REFUSAL.test(link.message)) return true;
  }
  return false;
}
