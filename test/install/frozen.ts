import { once } from "node:events";
import http from "node:http";
import { onTestFinished } from "vitest";
import { read } from "./project.ts";

/** A build replaces the files that a local server runs from, so this answers for its versions in the meantime. */
export async function frozenVersions(root, { origin }) {
  const headers = { authorization: `Bearer ${/WORKFLOW_API_TOKEN=(\w+)/.exec(read(root, ".dev.vars"))[1]}` };
  const get = async (route) => [route, await (await fetch(origin + route, { headers })).text()] as const;
  const list = await get("/_workflow/api/versions");
  const hashes = JSON.parse(list[1]).data.flatMap(({ pieces }) => pieces);
  const routes = ["/_workflow/api/health", ...hashes.map((hash) => `${list[0]}/pieces/${hash}`)];
  const replies = new Map([list, ...(await Promise.all(routes.map(get)))]);
  const server = http.createServer(({ url }, response) => {
    response.setHeader("content-type", "application/json").end(replies.get(url.split("?")[0]));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return `WORKFLOW_KEEP_FROM=http://127.0.0.1:${(server.address() as any).port}`;
}
