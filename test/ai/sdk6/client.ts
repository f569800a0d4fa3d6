export { WorkflowChatTransport } from "@workflow/ai";
export { AbstractChat } from "ai";
export { latestAttempts as partsToShow } from "./src/latest-attempts.ts";
