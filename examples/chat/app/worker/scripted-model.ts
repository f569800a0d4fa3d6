// Streams the script at about the pace of a real model, so that the app works with no account anywhere.
import { type Line, type Model, nextLine } from "./script.ts";

type Part = Awaited<ReturnType<Model["doStream"]>>["stream"] extends ReadableStream<infer Item> ? Item : never;

const WORD_MS = 50;
const NO_USAGE = {
  inputTokens: { total: 0, noCache: 0, cacheRead: 0, cacheWrite: 0 },
  outputTokens: { total: 0, text: 0, reasoning: 0 },
};

async function* speak({ text, call }: Line, signal?: AbortSignal): AsyncGenerator<Part> {
  yield { type: "text-start", id: "text" };
  for (const delta of text.split(/(?<= )/)) {
    signal?.throwIfAborted();
    yield { type: "text-delta", id: "text", delta };
    await scheduler.wait(WORD_MS);
  }
  yield { type: "text-end", id: "text" };
  if (call) yield { type: "tool-call", ...call, toolCallId: crypto.randomUUID(), input: JSON.stringify(call.input) };
  yield { type: "finish", finishReason: { unified: call ? "tool-calls" : "stop", raw: undefined }, usage: NO_USAGE };
}

export const scriptedModel: Pick<Model, "modelId" | "doStream" | "doGenerate"> = {
  modelId: "Scripted model",
  async doStream({ prompt, abortSignal }) {
    const parts = speak(nextLine(prompt), abortSignal);
    const stream = new ReadableStream<Part>({
      async pull(controller) {
        const { done, value } = await parts.next();
        if (done) controller.close();
        else controller.enqueue(value);
      },
    });
    return { stream };
  },
  doGenerate: () => Promise.reject(new Error("The scripted model only streams.")),
};
