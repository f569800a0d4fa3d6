// A second Worker, which knows nothing of Perdure.
import { WorkerEntrypoint, WorkflowEntrypoint } from "cloudflare:workers";
import { NonRetryableError } from "cloudflare:workflows";

const notes = new Map<string, unknown[]>();
const told = (error: Error) => `${error.name}: ${error.message}`;

const scripts = {
  async tour(step, note) {
    const delay = async ({ ctx, error }) => note(`delay ${ctx.attempt} ${told(error)}`) && 5;
    const value = await step.do("flaky", { retries: { limit: 1, delay } }, async ({ attempt }) => {
      if (attempt === 1) throw new RangeError("hiccup");
      return new Map([["at", new Date(attempt)]]);
    });
    const refuse = async () => {
      note("refused");
      throw new NonRetryableError("no");
    };
    const refusal = await step.do("refuse", refuse).catch(told);
    const stream = await step.do("stream", async () => new Response("bytes").body);
    const text = await new Response(stream).text();
    await step.sleepUntil("nap", new Date(Date.now() + 20));
    const timeout = await step.waitForEvent("wait", { type: "never", timeout: 5 }).catch(told);
    return { value, refusal, text, timeout };
  },

  async park(step, note) {
    const rollback = async ({ output, error }) => void note(`undo ${output} ${error.name}`);
    await step.do("book", async () => note("book") && "12C", { rollback });
    const event = step.waitForEvent("gate", { type: "go", timeout: "1 year" });
    const { payload } = await Promise.race([event, step.sleep("beside", "1 year")]);
    if (payload === "fail") throw new TypeError("changed my mind");
    return payload;
  },

  async dawdle(step, note) {
    await scheduler.wait(100);
    return scripts.park(step, note);
  },

  async retry(step) {
    return step.do("flaky", { retries: { limit: 1, delay: "1 day" } }, async ({ attempt }) => {
      if (attempt === 1) throw new Error("later");
      return attempt;
    });
  },
};

async function run({ instanceId, payload }, step) {
  const note = (text: unknown) => notes.set(instanceId, [...(notes.get(instanceId) ?? []), text]);
  try {
    return await scripts[payload](step, note);
  } catch (error) {
    note(`reported ${told(error)}`);
    throw error;
  }
}

export class AsWorkflow extends WorkflowEntrypoint {
  run(event, step) {
    return run(event, step);
  }
}

export class AsWorker extends WorkerEntrypoint {
  run(event, step) {
    return run(event, step);
  }

  notes(id: string) {
    return notes.get(id) ?? [];
  }
}

export default {};
