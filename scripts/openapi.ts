// Describes the HTTP API from its routes. Doing so here keeps the JSON Schema converter out of every Worker.
import * as z from "zod/mini";
import type { Route } from "../src/http/route.ts";
import { ROUTES } from "../src/http/routes/index.ts";

const REFUSALS = {
  400: "The request is malformed.",
  401: "The caller is not authorized.",
  404: "There is no such run, step, hook or workflow.",
  409: "The run's state does not allow it.",
  413: "The body is too large.",
  422: "The hook's schema refused the payload.",
};

function schemaOf(schema: z.core.$ZodType): object {
  const { $schema: _, ...described } = z.toJSONSchema(schema, { io: "input" });
  return described;
}

const jsonContent = (schema: z.core.$ZodType): object => ({ "application/json": { schema: schemaOf(schema) } });

function parametersOf({ path, query, headers = {} }: Route): object[] {
  const schema = { type: "string" };
  return [
    ...Array.from(path.matchAll(/:(\w+)/g), ([, name]) => ({ name, in: "path", required: true, schema })),
    ...Object.entries(query?.shape ?? {}).map(([name, field]) => ({ name, in: "query", schema: schemaOf(field) })),
    ...Object.entries(headers).map(([name, description]) => ({ name, in: "header", description, schema })),
  ];
}

function refusalsOf({ method, path, query, body }: Route): string[] {
  const applies = {
    400: query ?? body,
    401: true,
    404: body ?? path.includes(":"),
    409: method === "POST",
    413: body,
    422: path.startsWith("/hooks/"),
  };
  return Object.entries(applies).flatMap(([status, isPossible]) => (isPossible ? [status] : []));
}

function operationOf(route: Route): object {
  const { name, summary, body, reply, status = 200 } = route;
  const content = reply ? jsonContent(reply) : { "text/event-stream": { schema: { type: "string" } } };
  const isOptional = body && z.safeParse(body, {}).success;
  const refusals = refusalsOf(route).map((code) => [code, { $ref: `#/components/responses/${code}` }]);
  return {
    operationId: name,
    summary,
    parameters: parametersOf(route),
    requestBody: body && { required: !isOptional, content: jsonContent(body) },
    responses: { [status]: { description: "Done.", content }, ...Object.fromEntries(refusals) },
  };
}

export function describeApi(): object {
  const paths: Record<string, object> = {};
  for (const route of ROUTES) {
    const path = route.path.replace(/:(\w+)/g, "{$1}");
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: operationOf(route) };
  }
  const content = jsonContent(z.object({ error: z.object({ code: z.string(), message: z.string() }) }));
  const responses = Object.entries(REFUSALS).map(([status, description]) => [status, { description, content }]);
  return {
    openapi: "3.1.0",
    info: { title: "Perdure", version: "1" },
    security: [{ token: [] }],
    paths,
    components: {
      securitySchemes: { token: { type: "http", scheme: "bearer" } },
      responses: Object.fromEntries(responses),
    },
  };
}
