export { WorkflowChatTransport } from "@ai-sdk/workflow/client";
export { AbstractChat } from "ai";

export const partsToShow = (parts) => parts;
