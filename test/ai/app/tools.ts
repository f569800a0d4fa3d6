// The tools of both fixture apps. They tell the test's provider whenever their bodies run.
import { env } from "cloudflare:workers";
import { createHook, getStepMetadata, getWorkflowMetadata, getWritable, sleep } from "workflow";
import { z } from "zod";

export const { PROVIDER_URL } = env as { PROVIDER_URL: string };

interface Call {
  toolCallId: string;
}

/** The chunk that gives a tool call an interim output. The two libraries spell it differently. */
type Interim = "tool-result" | "tool-output-available";

const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

async function note(chat: string, note: string): Promise<void> {
  await (await fetch(`${PROVIDER_URL}/notes`, { method: "POST", body: JSON.stringify({ chat, note }) })).text();
}

export async function write(chunk: object): Promise<void> {
  const writer = getWritable().getWriter();
  await writer.write(chunk);
  writer.releaseLock();
}

export function toolsFor(chat: string, type: Interim, stop: AbortSignal) {
  async function weather({ city, failures = 0 }: { city: string; failures?: number }) {
    "use step";
    await note(chat, `weather in ${city}`);
    if (getStepMetadata().attempt <= failures) throw new Error("The forecast is down.");
    return { city, degrees: 21 };
  }

  async function nap({ ms }: { ms: number }) {
    const began = Date.now();
    await sleep(ms);
    return { rested: Date.now() - began >= ms };
  }

  async function approve({ timeout }: { timeout: string }, { toolCallId }: Call) {
    using hook = createHook<string>({ token: `${getWorkflowMetadata().workflowRunId}:${toolCallId}` });
    await hook.getConflict();
    await write({ type, toolCallId, output: { token: hook.token } });
    return { decision: await Promise.race([hook, sleep(timeout).then(() => "timed out")]) };
  }

  /** Goes on until it is aborted. `DurableAgent` gives its tools no signal, so there it is the captured one. */
  async function dig(_input: object, { toolCallId, abortSignal = stop }: Call & { abortSignal?: AbortSignal }) {
    "use step";
    await write({ type, toolCallId, output: { progress: "digging" } });
    for (let waited = 0; waited < 60_000 && !abortSignal.aborted; waited += 20) await pause(20);
    await note(chat, abortSignal.aborted ? "saw the abort" : "dug to the end");
    return { progress: "stopped" };
  }

  return {
    weather: { inputSchema: z.object({ city: z.string(), failures: z.number().optional() }), execute: weather },
    nap: { inputSchema: z.object({ ms: z.number() }), execute: nap },
    approve: { inputSchema: z.object({ timeout: z.string() }), execute: approve },
    dig: { inputSchema: z.object({}), execute: dig },
  };
}
