// A model provider on loopback. It streams OpenAI's Responses protocol and the AI Gateway's, from a script.
import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";

export interface Reply {
  text?: string;
  tools?: Record<string, object>;
  /** Refuses the request. */
  status?: number;
  headers?: Record<string, string>;
  /** Is sent as an error event after the text. */
  error?: string;
  /** Stops after the text and the tools, and destroys the connection when this settles. */
  dropWhen?: Promise<unknown>;
}

export interface Conversation {
  /** Whatever request holds this text belongs to the conversation. */
  id: string;
  replies: Reply[];
  requests: { at: number; body: any; headers: http.IncomingHttpHeaders; isOpen: boolean }[];
  /** What the app's tools have reported. */
  notes: string[];
}

export const never = new Promise(() => {});

const newId = (prefix: string) => `${prefix}_${crypto.randomUUID()}`;
const words = (text: string) => text.split(/(?<= )/);

function* openAiEvents({ text, tools = {}, error }: Reply, isWhole: boolean) {
  yield { type: "response.created", response: { id: newId("resp"), created_at: 1, model: "gpt-test" } };
  if (text) {
    const item = { type: "message", id: newId("msg") };
    yield { type: "response.output_item.added", output_index: 0, item };
    for (const delta of words(text)) yield { type: "response.output_text.delta", item_id: item.id, delta };
    if (isWhole) yield { type: "response.output_item.done", output_index: 0, item };
  }
  if (error) yield { type: "error", sequence_number: 0, error: { type: "server_error", code: "500", message: error } };
  for (const [at, [name, input]] of Object.entries(tools).entries()) {
    const item = { type: "function_call", id: newId("fc"), call_id: newId("call"), name, arguments: "" };
    const [output_index, delta] = [at + 1, JSON.stringify(input)];
    yield { type: "response.output_item.added", output_index, item };
    yield { type: "response.function_call_arguments.delta", output_index, item_id: item.id, delta };
    yield { type: "response.output_item.done", output_index, item: { ...item, arguments: delta, status: "completed" } };
  }
  if (isWhole) yield { type: "response.completed", response: { usage: { input_tokens: 1, output_tokens: 1 } } };
}

function* gatewayEvents({ text, tools = {}, error }: Reply, isWhole: boolean) {
  yield { type: "stream-start", warnings: [] };
  if (text) {
    yield { type: "text-start", id: "0" };
    for (const delta of words(text)) yield { type: "text-delta", id: "0", delta };
    if (isWhole) yield { type: "text-end", id: "0" };
  }
  if (error) yield { type: "error", error };
  for (const [toolName, input] of Object.entries(tools)) {
    yield { type: "tool-call", toolCallId: newId("call"), toolName, input: JSON.stringify(input) };
  }
  const finishReason = { unified: Object.keys(tools).length > 0 ? "tool-calls" : "stop" };
  if (isWhole) yield { type: "finish", finishReason, usage: { inputTokens: { total: 1 }, outputTokens: { total: 1 } } };
}

export async function startProvider() {
  const conversations: Conversation[] = [];

  async function answer(request: http.IncomingMessage, response: http.ServerResponse) {
    const body: any = await json(request);
    const text = JSON.stringify(body);
    const conversation = conversations.find(({ id }) => text.includes(id));
    if (!conversation) return response.writeHead(404).end();
    if (request.url === "/notes") return response.end(String(conversation.notes.push(body.note)));

    const record = { at: Date.now(), body, headers: request.headers, isOpen: true };
    response.on("close", () => (record.isOpen = false));
    const reply = conversation.replies[conversation.requests.push(record) - 1] ?? { status: 400 };
    if (reply.status) {
      response.writeHead(reply.status, { "content-type": "application/json", ...reply.headers });
      return response.end(JSON.stringify({ error: { message: `Refused with ${reply.status}`, type: "refusal" } }));
    }
    response.writeHead(200, { "content-type": "text/event-stream" });
    const events = request.url?.startsWith("/gateway") ? gatewayEvents : openAiEvents;
    for (const event of events(reply, !reply.dropWhen)) response.write(`data: ${JSON.stringify(event)}\n\n`);
    return reply.dropWhen ? reply.dropWhen.finally(() => response.destroy()) : response.end();
  }

  const server = http.createServer((request, response) => answer(request, response).catch(() => response.destroy()));
  // Closing an idle connection could race with its next request, which would then go uncounted.
  server.keepAliveTimeout = 0;
  await once(server.listen(0, "127.0.0.1"), "listening");
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return {
    /** The variables that point an app's providers here. */
    vars: {
      PROVIDER_URL: origin,
      OPENAI_BASE_URL: `${origin}/openai`,
      OPENAI_API_KEY: "openai-test-key",
      AI_GATEWAY_API_KEY: "gateway-test-key",
    },
    /** Each request of the conversation gets the next reply. */
    script(...replies: Reply[]): Conversation {
      const conversation = { id: newId("chat"), replies, requests: [], notes: [] };
      conversations.push(conversation);
      return conversation;
    },
    close() {
      server.close().closeAllConnections();
    },
  };
}
