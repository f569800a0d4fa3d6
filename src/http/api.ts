import { type Context, Hono } from "hono";
import { openApi } from "../generated/openapi.ts";
import { requireAdmission, type WorkflowRouterOptions } from "./access.ts";
import { answering, errorReply, refusal } from "./errors.ts";
import { type Route, route, serve } from "./route.ts";
import { ROUTES } from "./routes/index.ts";

const getDescription = route({
  name: "getDescription",
  summary: "Read this description",
  method: "GET",
  path: "/openapi.json",
  async handle({ request }) {
    return { ...JSON.parse(openApi), servers: [{ url: request.url.replace(/\/openapi\.json(\?.*)?$/, "") }] };
  },
});

async function dispatch(c: Context, routes: Route[]): Promise<Response> {
  const method = c.req.method === "HEAD" ? "GET" : c.req.method;
  const chosen = routes.find((each) => each.method === method);
  if (chosen) return serve(chosen, c);
  if (routes.length === 0) throw refusal(404, "route_not_found", "There is no such route. See /openapi.json.");
  const allowed = routes.map((each) => each.method).join(", ");
  const response = errorReply(refusal(405, "method_not_allowed", `This route takes ${allowed}, not ${method}.`));
  response.headers.set("allow", allowed);
  return response;
}

/** Every path is behind the same check, known or not. */
export function apiRouter(options: WorkflowRouterOptions): Hono {
  const api = new Hono();
  for (const [path, routes] of Map.groupBy([...ROUTES, getDescription], (each) => each.path).set("/*", [])) {
    const handler = answering(async (c: Context) => {
      await requireAdmission(c, options);
      return dispatch(c, routes);
    });
    api.all(path, handler);
  }
  return api;
}
