import type { Context } from "hono";
import { toUtf8 } from "../codec/bytes.ts";
import { platform } from "../scope/platform.ts";
import { refusal } from "./errors.ts";
import { hasSession } from "./session.ts";

export interface WorkflowRouterOptions {
  /** The app's own check, for callers without the token. Only `true` lets one in. */
  authorize?(request: Request, context: Context): boolean | Promise<boolean>;
  /** The bearer token, in place of `WORKFLOW_API_TOKEN`. With `false` there is none, and `authorize` alone decides. */
  token?: string | false;
}

export type Admission = "token" | "session" | "app";

export function tokenOf({ token }: WorkflowRouterOptions): string | undefined {
  return (token === false ? "" : (token ?? platform().setting("WORKFLOW_API_TOKEN")))?.trim() || undefined;
}

const bearerOf = (c: Context): string | undefined => /^bearer\s+(.+)$/i.exec(c.req.header("authorization") ?? "")?.[1];

/** Digests are all of one length, so the time taken tells nothing of the token, not even its size. */
export async function bearsToken(c: Context, token: string): Promise<boolean> {
  const digest = (text: string): Promise<ArrayBuffer> => crypto.subtle.digest("SHA-256", toUtf8(text));
  return crypto.subtle.timingSafeEqual(await digest(bearerOf(c) ?? ""), await digest(token));
}

/** Browsers say where a request comes from, the older ones by `Origin` alone. Other clients have no cookies to abuse. */
export function refuseIfCrossSite(request: Request): void {
  const site = request.headers.get("sec-fetch-site");
  const origin = request.headers.get("origin");
  const isOwn = site ? ["same-origin", "none"].includes(site) : !origin || origin === new URL(request.url).origin;
  if (!isOwn) throw refusal(403, "cross_site", "A request from another site needs an Authorization: Bearer header.");
}

function unauthorized(options: WorkflowRouterOptions): Error {
  if (tokenOf(options)) return refusal(401, "unauthorized", "Send the API token in an Authorization: Bearer header.");
  if (options.authorize) return refusal(401, "unauthorized", "The app did not authorize this request.");
  const advice = "Set the secret WORKFLOW_API_TOKEN, or give workflowRouter an authorize function.";
  return refusal(401, "unauthorized", `The API is closed to everyone. ${advice}`);
}

/** Says what lets the caller in, if anything does. */
export async function admit(c: Context, options: WorkflowRouterOptions): Promise<Admission | undefined> {
  const token = tokenOf(options);
  const bearer = bearerOf(c);
  if (token && bearer && (await bearsToken(c, token))) return "token";
  // A browser attaches cookies by itself, whoever asks. It never does so with a bearer header.
  if (!bearer) refuseIfCrossSite(c.req.raw);
  if (token && !bearer && (await hasSession(c.req.raw, token))) return "session";
  return (await options.authorize?.(c.req.raw, c)) === true ? "app" : undefined;
}

export async function requireAdmission(c: Context, options: WorkflowRouterOptions): Promise<void> {
  if (!(await admit(c, options))) throw unauthorized(options);
}
