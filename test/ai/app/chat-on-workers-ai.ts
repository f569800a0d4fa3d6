// examples/chat, with a stand-in for the Workers AI binding that names the model and the tools it was given.
import { env } from "cloudflare:workers";

export { default, WorkflowRunObject } from "../../../examples/chat/app/worker/index.ts";

async function run(model: string, { tools }: { tools: unknown[] }) {
  const event = { response: `${model} has ${tools.length} tools.` };
  return new Response(`data: ${JSON.stringify(event)}\n\ndata: [DONE]\n\n`).body;
}

Object.assign(env, { AI: { run } });
