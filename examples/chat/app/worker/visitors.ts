// Who is asking. A real app would use its own sign-in here.
import type { Context } from "hono";
import { getCookie, setCookie } from "hono/cookie";
import { HTTPException } from "hono/http-exception";
import { sha256 } from "hono/utils/crypto";
import { WorkflowRunNotFoundError } from "workflow/errors";
import { getWorld } from "workflow/runtime";

const COOKIE = "visitor";
const COOKIE_SECONDS = 30 * 86_400;

export function admit(c: Context): void {
  const secure = new URL(c.req.url).protocol === "https:";
  const secret = getCookie(c, COOKIE) || crypto.randomUUID();
  setCookie(c, COOKIE, secret, { httpOnly: true, sameSite: "Lax", secure, maxAge: COOKIE_SECONDS });
}

/** A hash of the cookie, so that whoever can see a run's attributes still cannot pass for its visitor. */
export async function visitorOf(c: Context): Promise<string> {
  const secret = getCookie(c, COOKIE);
  const visitor = secret && (await sha256(secret));
  if (!visitor) throw new HTTPException(401, { message: "Allow cookies, and reload the page." });
  return visitor;
}

/** A run's id is no secret. Another visitor's run gets the same answer as one that does not exist. */
export async function requireOwner(c: Context, runId: string): Promise<void> {
  const visitor = await visitorOf(c);
  const run = await getWorld()
    .runs.get(runId, { resolveData: "none" })
    .catch((error) => (WorkflowRunNotFoundError.is(error) ? undefined : Promise.reject(error)));
  if (run?.attributes.visitor !== visitor) throw new HTTPException(404, { message: "There is no such answer." });
}
