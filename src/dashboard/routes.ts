// The Worker's side of the dashboard: a page with no data in it, its two files, and signing in and out.
import { type Context, Hono } from "hono";
import { assets } from "../generated/dashboard.ts";
import { admit, bearsToken, refuseIfCrossSite, tokenOf, type WorkflowRouterOptions } from "../http/access.ts";
import { answering, json, PRIVATE_HEADERS, refusal } from "../http/errors.ts";
import { closingCookie, openingCookie } from "../http/session.ts";
import type { Session } from "./session-state.ts";

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "connect-src 'self'",
  "img-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
];

/** Each page's way to the files is relative, so it holds under any prefix and quotes nothing of the request. */
const PAGES = {
  "/_workflow": "_workflow/",
  "/_workflow/": "./",
  "/_workflow/overview": "./",
  "/_workflow/runs": "./",
  "/_workflow/workflows": "./",
  "/_workflow/workflows/:id": "../",
  "/_workflow/queues": "./",
  "/_workflow/versions": "./",
  "/_workflow/runs/:id": "../",
};

function page(root: string): Response {
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<title>Perdure</title>
<link rel="icon" href="${root}assets/${assets.icon.name}">
<link rel="stylesheet" href="${root}assets/${assets.style.name}">
<script type="module" src="${root}assets/${assets.script.name}"></script>
<body><noscript>The dashboard needs JavaScript.</noscript></body>
</html>`;
  const headers = {
    ...PRIVATE_HEADERS,
    "content-type": "text/html; charset=utf-8",
    "content-security-policy": POLICY.join("; "),
    "cross-origin-opener-policy": "same-origin",
    "referrer-policy": "same-origin",
  };
  return new Response(html, { headers });
}

function file({ type, text }: { type: string; text: string }): Response {
  const caching = "public, max-age=31536000, immutable";
  return new Response(text, { headers: { ...PRIVATE_HEADERS, "content-type": type, "cache-control": caching } });
}

async function describeSession(c: Context, options: WorkflowRouterOptions): Promise<Response> {
  const session: Session = {
    admittedBy: await admit(c, options),
    hasToken: tokenOf(options) !== undefined,
    hasAuthorize: options.authorize !== undefined,
  };
  return json(session);
}

/** The token comes in a header, so a stranger's body is never read. */
async function signIn(c: Context, options: WorkflowRouterOptions): Promise<Response> {
  refuseIfCrossSite(c.req.raw);
  const token = tokenOf(options);
  if (!token || !(await bearsToken(c, token)))
    throw refusal(401, "unauthorized", "That is not this Worker's API token.");
  return json({}, 200, { "set-cookie": await openingCookie(c.req.raw, token) });
}

async function signOut(c: Context): Promise<Response> {
  refuseIfCrossSite(c.req.raw);
  return json({}, 200, { "set-cookie": closingCookie(c.req.raw) });
}

export function dashboardRouter(options: WorkflowRouterOptions): Hono {
  const router = new Hono();
  const session = "/_workflow/session";
  for (const [path, root] of Object.entries(PAGES)) router.get(path, () => page(root));
  for (const asset of Object.values(assets)) router.get(`/_workflow/assets/${asset.name}`, () => file(asset));
  for (const [method, handle] of Object.entries({ GET: describeSession, POST: signIn, DELETE: signOut })) {
    const handler = answering((c: Context) => handle(c, options));
    router.on(method, session, handler);
  }
  return router;
}
