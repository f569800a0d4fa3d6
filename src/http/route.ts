import type { Context } from "hono";
import * as z from "zod/mini";
import { invalid } from "../codec/errors.ts";
import { checkName } from "../codec/names.ts";
import { readJson } from "./body.ts";
import { json } from "./errors.ts";

const MOST_ISSUES = 5;
const LONGEST_ISSUE = 300;

type ParamsOf<Path> = Path extends `${string}:${infer Name}/${infer Rest}`
  ? Name | ParamsOf<Rest>
  : Path extends `${string}:${infer Name}`
    ? Name
    : never;

interface Input<Path, Query, Body> {
  request: Request;
  params: Record<ParamsOf<Path>, string>;
  query: Query;
  body: Body;
}

/** One operation. The router and the OpenAPI description are both made from these. */
export interface Route<Path extends string = string, Query = unknown, Body = unknown, Reply = unknown> {
  name: string;
  summary: string;
  method: "GET" | "POST" | "DELETE";
  path: Path;
  /** The request headers that it reads, with what each means. */
  headers?: Record<string, string>;
  query?: z.ZodMiniType<Query> & { shape: z.core.$ZodShape };
  body?: z.ZodMiniType<Body>;
  status?: number;
  /** Absent for server-sent events. */
  reply?: z.ZodMiniType<Reply>;
  handle(input: Input<Path, Query, Body>): Promise<NoInfer<Reply> | Response>;
}

export const route = <Path extends string, Query, Body, Reply>(definition: Route<Path, Query, Body, Reply>): Route =>
  definition as unknown as Route;

export const IDEMPOTENCY_HEADER = { "Idempotency-Key": "Requests with the same key have their effect once." };

export function idempotencyKeyOf(request: Request): string | undefined {
  const key = request.headers.get("idempotency-key");
  return key ? checkName("Idempotency-Key", key) : undefined;
}

/** zod/mini has no messages of its own, and its English is larger than the few that these schemas need. */
function describeIssue(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === "unrecognized_keys") return `unknown field ${JSON.stringify(issue.keys[0])}`;
  if (issue.code === "invalid_value") return `expected ${issue.values.join(" or ")}`;
  if (issue.code === "too_small") return `expected ${issue.minimum} or more`;
  if (issue.code !== "invalid_type") return undefined;
  return `${issue.input === undefined ? "missing, " : ""}expected ${issue.expected.replace("record", "object")}`;
}

export function parse<Output>(schema: z.ZodMiniType<Output>, input: unknown, what: string): Output {
  const result = z.safeParse(schema, input, { error: describeIssue });
  if (result.success) return result.data;
  const issues = result.error.issues
    .slice(0, MOST_ISSUES)
    .map(({ path, message }) => (path.length > 0 ? `${path.join(".")}: ${message}` : message).slice(0, LONGEST_ISSUE));
  throw invalid(`The request's ${what} is not valid. ${issues.join("; ")}`);
}

const isList = (field: z.core.$ZodType): boolean =>
  field._zod.def.type === "optional" && (field as z.ZodMiniOptional).def.innerType._zod.def.type === "array";

/** An empty parameter is as good as none, which is what a form or a template with a blank sends. */
function queryOf(url: string, shape: z.core.$ZodShape): object {
  const { searchParams } = new URL(url);
  const entries = Object.entries(shape).map(([name, field]) => {
    const values = searchParams.getAll(name).filter(Boolean);
    return [name, values.length > 0 && isList(field) ? values : values.at(-1)];
  });
  return Object.fromEntries(entries);
}

/** A body of fields may be left out whole, and a field that is `null` is not given, as many languages write it. */
function fieldsOf(body: unknown, schema: z.ZodMiniType): unknown {
  if (!(schema instanceof z.ZodMiniObject) || Array.isArray(body)) return body;
  if (typeof body !== "object" || body === null) return body ?? {};
  const fields = new Map(Object.entries(schema.shape));
  const isGiven = ([name, value]: [string, unknown]): boolean =>
    value !== null || z.safeParse(fields.get(name) ?? z.unknown(), null).success;
  return Object.fromEntries(Object.entries(body).filter(isGiven));
}

export async function serve(definition: Route, c: Context): Promise<Response> {
  const request = c.req.raw;
  const { query, body, status } = definition;
  const reply = await definition.handle({
    request,
    params: c.req.param(),
    query: query && parse(query, queryOf(request.url, query.shape), "query"),
    body: body && parse(body, fieldsOf(await readJson(request), body), "body"),
  });
  return reply instanceof Response ? reply : json(reply, status);
}
