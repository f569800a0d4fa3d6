// Passes requests from a dev server to the Worker beside it.
import { type IncomingHttpHeaders, type IncomingMessage, request, type ServerResponse } from "node:http";
import { pipeline } from "node:stream";

/** The paths of the dashboard, the HTTP API and webhooks. */
export const WORKFLOW_PATHS = ["/_workflow", "/.well-known/workflow"];

export const isWorkflowPath = (url = ""): boolean =>
  WORKFLOW_PATHS.some((prefix) => url.startsWith(prefix) && /^([/?]|$)/.test(url.slice(prefix.length)));

export function refuse(response: ServerResponse, status: number, text: string): void {
  if (response.headersSent) response.destroy();
  else response.writeHead(status, { "content-type": "text/plain; charset=utf-8" }).end(text);
}

/** Without the headers that belong to one connection, HTTP/2's included. */
const endToEnd = ({ headers }: IncomingMessage): IncomingHttpHeaders =>
  Object.fromEntries(
    Object.entries(headers).filter(([name]) => !/^(:|connection$|keep-alive$|transfer-encoding$)/.test(name)),
  );

/** `host` is the one that the Worker is to see, for the URLs of webhooks and the name of the dashboard's cookie. */
export function forward(incoming: IncomingMessage, response: ServerResponse, worker: URL, host: string): void {
  const options = {
    method: incoming.method,
    path: incoming.url,
    headers: { ...endToEnd(incoming), host },
    agent: false,
  };
  const outgoing = request(worker, options, (answer) => {
    response.writeHead(answer.statusCode ?? 502, endToEnd(answer)).flushHeaders();
    pipeline(answer, response, () => {});
  });
  outgoing.on("error", () => refuse(response, 502, "The Worker that runs the workflows is restarting. Try again."));
  response.on("close", () => outgoing.destroy());
  incoming.pipe(outgoing);
}
