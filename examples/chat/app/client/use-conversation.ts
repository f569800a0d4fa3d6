import { useChat } from "@ai-sdk/react";
import { WorkflowChatTransport } from "@ai-sdk/workflow/client";
import { useEffect, useState } from "react";
import type { TravelMessage } from "../travel.ts";
import { patientFetch } from "./patient-fetch.ts";
import { sendDecision, stopAnswer } from "./requests.ts";
import { load, save } from "./saved.ts";

export interface Conversation {
  messages: TravelMessage[];
  isAnswering: boolean;
  error: Error | undefined;
  send(text: string): void;
  decide(toolCallId: string, approved: boolean): Promise<unknown>;
  stop(): void;
  clear(): void;
}

export function useConversation(): Conversation {
  const [saved] = useState(load);
  const [runId, setRunId] = useState(saved.runId);
  const [transport] = useState(
    () =>
      new WorkflowChatTransport<TravelMessage>({
        fetch: patientFetch,
        prepareSendMessagesRequest({ messages }) {
          save({ messages });
          setRunId(undefined);
          return { body: { messages }, headers: { "content-type": "application/json" } };
        },
        onChatSendMessage(response, { messages }) {
          const runId = response.headers.get("x-workflow-run-id") ?? undefined;
          save({ messages, runId });
          setRunId(runId);
        },
      }),
  );
  const { messages, status, error, sendMessage, resumeStream, stop } = useChat<TravelMessage>({
    // The transport resumes at /api/chat/{id}/stream.
    id: saved.runId ?? "new",
    messages: saved.messages,
    transport,
    onFinish({ messages, isError, isAbort }) {
      if (!isError && !isAbort) save({ messages });
    },
  });

  useEffect(() => {
    if (saved.runId) void resumeStream();
    else if (saved.messages.at(-1)?.role === "user") void sendMessage();
  }, [saved, resumeStream, sendMessage]);

  const isAnswering = status === "submitted" || status === "streaming";
  // Closing the connection would leave the run going, so it is the run that is asked to stop.
  const stopRun = (): void => void (isAnswering && runId && stopAnswer(runId).catch(stop));
  return {
    messages,
    isAnswering,
    error,
    send: (text) => void sendMessage({ text }),
    decide: (toolCallId, approved) => sendDecision(runId ?? "", toolCallId, approved),
    stop: stopRun,
    clear() {
      stopRun();
      void stop();
      save({ messages: [] });
    },
  };
}
