import { type Context, Hono } from "hono";
import { resumeWebhook } from "../client/hooks.ts";
import { indexBindings } from "../cloudflare/bindings.ts";
import { D1Counter } from "../cloudflare/d1-counter.ts";
import { dashboardRouter } from "../dashboard/routes.ts";
import { WEBHOOK_PATH } from "../directives/create-hook.ts";
import { installCounter } from "../scope/counter.ts";
import { completeEnv } from "../scope/env-additions.ts";
import { inScope } from "../scope/scope.ts";
import type { WorkflowRouterOptions } from "./access.ts";
import { apiRouter } from "./api.ts";
import { refuseIfDeclaredTooLarge } from "./body.ts";
import { answering } from "./errors.ts";

// As the module loads, since a bulk job counts in an object, which may never have made a router.
installCounter(new D1Counter(indexBindings));

async function receiveWebhook(c: Context): Promise<Response> {
  refuseIfDeclaredTooLarge(c.req.raw);
  return resumeWebhook(c.req.param("token") ?? "", c.req.raw);
}

/**
 * The webhook route, the HTTP API and the dashboard, to mount with `app.route("/", workflowRouter())`. Runs that are
 * started by the routes after it learn the request's origin, for their webhook URLs.
 */
export function workflowRouter(options: WorkflowRouterOptions = {}): Hono {
  const router = new Hono();
  router.use((c, next) => {
    completeEnv(c.env);
    return inScope({ kind: "request", origin: new URL(c.req.url).origin }, next);
  });
  router.all(`${WEBHOOK_PATH}:token`, answering(receiveWebhook));
  router.route("/_workflow/api", apiRouter(options));
  return router.route("/", dashboardRouter(options));
}
