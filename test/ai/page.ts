// A chat page without the DOM: the class behind `useChat`, on the library's own transport.
import { patientFetch } from "../../examples/chat/app/client/patient-fetch.ts";

function emptyState() {
  return {
    status: "ready",
    messages: [] as any[],
    snapshot: structuredClone,
    pushMessage(message) {
      this.messages.push(structuredClone(message));
    },
    replaceMessage(index, message) {
      this.messages[index] = structuredClone(message);
    },
  };
}

/** With a `runId`, it is the page after a reload. */
export function openPage({ AbstractChat, WorkflowChatTransport, partsToShow }, origin: string, runId = "") {
  const transport = new WorkflowChatTransport({
    api: `${origin}/api/chat`,
    fetch: patientFetch,
    onChatSendMessage(response) {
      page.runId = response.headers.get("x-workflow-run-id");
    },
  });
  const chat = new AbstractChat({ id: runId || undefined, transport, state: emptyState() });
  const parts = () => chat.messages.flatMap(({ role, parts }) => (role === "assistant" ? partsToShow(parts) : []));
  const page = {
    runId,
    chat,
    /** Each text, and each tool's name with its output so far. */
    shown: () =>
      parts()
        .filter(({ type }) => type !== "step-start")
        .map(({ type, text, output, errorText }) => text ?? { [type.replace("tool-", "")]: output ?? errorText }),
  };
  return page;
}
