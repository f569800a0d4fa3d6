import { WorkflowAgent } from "@ai-sdk/workflow";
import { isStepCount, type ModelMessage } from "ai";
import { cancelled, getWritable } from "workflow";
import { TravelModel } from "./model.ts";
import { send, tools } from "./tools.ts";

const MOST_MODEL_CALLS = 12;

/** One run writes one answer, with all the model calls and tools that it takes. */
export async function answer(messages: ModelMessage[]): Promise<void> {
  "use workflow";
  const stop = new AbortController();
  void cancelled().then(() => stop.abort());

  const agent = new WorkflowAgent({
    model: new TravelModel(),
    instructions: `You help a traveller find and book flights. Today is ${new Date().toDateString()}.
      The page shows each tool's result as a card, so be brief. Write plain text, without Markdown.`,
    tools,
    stopWhen: isStepCount(MOST_MODEL_CALLS),
  });
  await agent.stream({
    messages,
    writable: getWritable(),
    abortSignal: stop.signal,
    // Without this, the stream would end as if all were well.
    onError: () => send({ type: "error", error: "The model did not answer." }),
  });
}
