import { createFileRoute } from "@tanstack/react-router";
import { handle } from "../../flows/handle";

export const Route = createFileRoute("/api/call")({
  server: { handlers: { POST: async ({ request }) => handle(await request.json()) } },
});
