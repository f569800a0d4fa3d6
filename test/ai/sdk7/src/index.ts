import "../../app/loopback-only.ts";
import { openai } from "@ai-sdk/openai";
import { createModelCallToUIChunkTransform, WorkflowAgent } from "@ai-sdk/workflow";
import { convertToModelMessages, createUIMessageStreamResponse, type UIMessage } from "ai";
import { cancelled, getWritable } from "workflow";
import { getRun } from "workflow/api";
import { type ChatRequest, routes } from "../../app/routes.ts";
import { toolsFor, write } from "../../app/tools.ts";

export { WorkflowRunObject } from "perdure/worker";

async function answer({ chat, model, messages }: ChatRequest<UIMessage>) {
  "use workflow";
  const stop = new AbortController();
  void cancelled().then(() => stop.abort());
  const agent = new WorkflowAgent({
    model: model === "openai" ? openai("gpt-test") : "openai/gpt-test",
    tools: toolsFor(chat, "tool-result", stop.signal),
  });
  const { steps } = await agent.stream({
    messages: await convertToModelMessages(messages),
    writable: getWritable(),
    abortSignal: stop.signal,
    onError: ({ error }) => write({ type: "error", error }),
  });
  return steps.map((step) => step.text);
}

export default routes(answer, (runId, uiStartIndex) =>
  createUIMessageStreamResponse({
    stream: getRun(runId).readable.pipeThrough(createModelCallToUIChunkTransform({ uiStartIndex })),
  }),
);
