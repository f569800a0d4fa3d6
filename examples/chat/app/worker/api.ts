import { createModelCallToUIChunkTransform } from "@ai-sdk/workflow";
import { convertToModelMessages, createUIMessageStreamResponse, safeValidateUIMessages } from "ai";
import { type Context, Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { HTTPException } from "hono/http-exception";
import { getRun, start } from "workflow/api";
import { EntityConflictError, HookNotFoundError } from "workflow/errors";
import { z } from "zod";
import { answer } from "./answer.ts";
import { modelInfo } from "./model.ts";
import { approval, approvalToken, decision } from "./tools.ts";
import { admit, requireOwner, visitorOf } from "./visitors.ts";

const MOST_BODY_BYTES = 512 * 1024;

// The page keeps the history, so it is checked like any input: no instructions, and no files for the Worker to fetch.
const part = z.looseObject({ type: z.string().regex(/^(text|reasoning|step-start|dynamic-tool|tool-.+)$/) });
const message = z.looseObject({ id: z.string().max(100), role: z.enum(["user", "assistant"]), parts: z.array(part) });
const question = z.object({
  messages: z.array(message).refine((all) => all.at(-1)?.role === "user", "The last message must be the user's"),
});
const approvalRequest = decision.extend({ toolCallId: z.string().max(200) });
const position = z.object({ startIndex: z.coerce.number().int().min(0).default(0) });

function parse<Value>(schema: z.ZodType<Value>, input: unknown): Value {
  const result = schema.safeParse(input);
  if (!result.success) throw new HTTPException(400, { message: z.prettifyError(result.error) });
  return result.data;
}

const bodyOf = (c: Context): Promise<unknown> => c.req.json().catch(() => undefined);

function streamOf(runId: string, uiStartIndex: number): Response {
  return createUIMessageStreamResponse({
    // The page counts chunks after the transform, so the run's stream is read from its start.
    stream: getRun(runId).readable.pipeThrough(createModelCallToUIChunkTransform({ uiStartIndex })),
    headers: { "x-workflow-run-id": runId },
  });
}

export const api = new Hono()
  .use(bodyLimit({ maxSize: MOST_BODY_BYTES }))
  .post("/session", (c) => {
    admit(c);
    return c.json(modelInfo());
  })
  .post("/chat", async (c) => {
    const visitor = await visitorOf(c);
    const checked = await safeValidateUIMessages(parse(question, await bodyOf(c)));
    if (!checked.success) throw new HTTPException(400, { message: "These are not chat messages." });
    const messages = await convertToModelMessages(checked.data, { ignoreIncompleteToolCalls: true });
    // A message that is sent twice, by a retry or a reload, is answered by one run.
    const idempotencyKey = `${visitor}:${checked.data.at(-1)?.id}`;
    const run = await start(answer, [messages], { idempotencyKey, attributes: { visitor } });
    return streamOf(run.runId, 0);
  })
  .use("/chat/:runId/:action", async (c, next) => {
    await requireOwner(c, c.req.param("runId"));
    await next();
  })
  .get("/chat/:runId/stream", (c) => streamOf(c.req.param("runId"), parse(position, c.req.query()).startIndex))
  .post("/chat/:runId/approval", async (c) => {
    const { toolCallId, approved } = parse(approvalRequest, await bodyOf(c));
    try {
      await approval.resume(approvalToken(c.req.param("runId"), toolCallId), { approved });
    } catch (error) {
      if (!HookNotFoundError.is(error)) throw error;
      throw new HTTPException(409, { message: "This booking is no longer waiting for an answer." });
    }
    return c.body(null, 204);
  })
  .post("/chat/:runId/stop", async (c) => {
    try {
      await getRun(c.req.param("runId")).cancel({ graceful: true });
    } catch (error) {
      // The answer was finished already.
      if (!EntityConflictError.is(error)) throw error;
    }
    return c.body(null, 204);
  });
