// The routes of both fixture apps: those that the chat transports call, and two for the tests.
import { Hono } from "hono";
import { getRun, resumeHook, start } from "workflow/api";

export interface ChatRequest<Message> {
  chat: string;
  model: "openai" | "gateway";
  messages: Message[];
}

export function routes<Message>(
  workflow: (request: ChatRequest<Message>) => Promise<unknown>,
  respond: (runId: string, startIndex: number) => Response,
) {
  return new Hono()
    .post("/api/chat", async (c) => {
      const { runId } = await start(workflow, [await c.req.json<ChatRequest<Message>>()]);
      const response = respond(runId, 0);
      response.headers.set("x-workflow-run-id", runId);
      return response;
    })
    .get("/api/chat/:runId/stream", (c) => respond(c.req.param("runId"), Number(c.req.query("startIndex") ?? 0)))
    .post("/hooks/:token", async (c) => c.json((await resumeHook(c.req.param("token"), await c.req.text())).runId))
    .post("/runs/:runId/stop", async (c) => {
      await getRun(c.req.param("runId")).cancel({ graceful: true });
      return c.body(null, 204);
    })
    .get("/runs/:runId", async (c) => c.json(await getRun(c.req.param("runId")).returnValue.catch(String)));
}
