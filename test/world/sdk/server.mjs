// A Node app on the stock runtime. It serves what `workflow build` wrote, and lets a test call the runtime's API.
import { readFileSync } from "node:fs";
import http from "node:http";
import { Readable } from "node:stream";
import { getRun, resumeHook, start } from "workflow/api";
import { getWorld, healthCheck } from "workflow/runtime";
import { POST as flow } from "./.well-known/workflow/v1/flow.mjs";

const manifest = JSON.parse(readFileSync(new URL(".well-known/workflow/v1/manifest.json", import.meta.url)));
const workflows = manifest.workflows["workflows/flows.ts"];
const { add } = manifest.steps["workflows/flows.ts"];

const actions = {
  start: async (name, args, options) => (await start(workflows[name], args, options)).runId,
  run: async (source, args) => (await start(source, args, { experimental_dynamic: { steps: { add } } })).returnValue,
  result: (runId) => getRun(runId).returnValue,
  resume: async (token, payload) => (await resumeHook(token, payload)).runId,
  read: (runId, startIndex) => Array.fromAsync(getRun(runId).getReadable({ startIndex })),
  health: async () => (await healthCheck(await getWorld())).healthy,
  /** Starts runs together, and gives the milliseconds until all have returned. */
  async time(name, args, runs) {
    const began = performance.now();
    const one = async () => (await start(workflows[name], args)).returnValue;
    const results = await Promise.all(Array.from({ length: runs }, one));
    return { ms: performance.now() - began, results };
  },
};

async function answer(request) {
  if (request.url.includes("/.well-known/workflow/v1/flow")) return flow(request);
  const [action, ...args] = await request.json();
  return actions[action](...args).then(
    (value) => Response.json({ value }),
    (error) => Response.json({ error: { name: error.name, message: error.message } }),
  );
}

const server = http.createServer(async (incoming, outgoing) => {
  const { method, headers } = incoming;
  const body = method === "POST" ? Buffer.concat(await incoming.toArray()) : undefined;
  const response = await answer(new Request(`http://${headers.host}${incoming.url}`, { method, headers, body }));
  outgoing.writeHead(response.status, Object.fromEntries(response.headers));
  Readable.from(response.body ?? []).pipe(outgoing);
});
server.listen(Number(process.env.PORT), "127.0.0.1", () => process.send("listening"));
// However the test ends, its app does too.
process.on("disconnect", () => process.exit());
