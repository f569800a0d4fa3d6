import "../../app/loopback-only.ts";
import { DurableAgent } from "@workflow/ai/agent";
import { openai } from "@workflow/ai/openai";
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
  const agent = new DurableAgent({
    model: model === "openai" ? openai("gpt-test") : "openai/gpt-test",
    tools: toolsFor(chat, "tool-output-available", stop.signal),
  });
  const { steps } = await agent.stream({
    messages: await convertToModelMessages(messages),
    writable: getWritable(),
    abortSignal: stop.signal,
    sendStart: false,
    onError: ({ error }) => write({ type: "error", errorText: String(error) }),
  });
  return steps.map((step) => step.text);
}

export default routes(answer, (runId, startIndex) =>
  createUIMessageStreamResponse({ stream: getRun(runId).getReadable({ startIndex }) }),
);
