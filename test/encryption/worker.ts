// Puts a secret into every place in which a run can keep one.
import { env, WorkflowEntrypoint } from "cloudflare:workers";
import { createHook, createWebhook, FatalError, getWritable, RetryableError, sleep } from "perdure";
import { getRun, resumeHook, resumeWebhook, start } from "perdure/api";
import { bindWorkflow, workflowRouter } from "perdure/worker";

export { WorkflowRunObject } from "perdure/worker";

const failedOnce = new Set<string>();

async function echo(secret: string) {
  "use step";
  const writer = getWritable({ namespace: secret }).getWriter();
  await writer.write(`${secret} chunk`);
  writer.releaseLock();
  if (failedOnce.has(secret)) return { small: secret, large: secret.repeat(5000), body: new Blob([secret]).stream() };
  failedOnce.add(secret);
  throw new RetryableError(`${secret} retry`, { retryAfter: 10 });
}

async function fail(secret: string) {
  "use step";
  throw new FatalError(`${secret} failure\n  at the address of ${secret}`);
}

export async function failing(secret: string) {
  "use workflow";
  await fail(secret);
}

export async function keeping(secret: string, token: string) {
  "use workflow";
  const { small, large } = await echo(secret);
  using webhook = createWebhook({ token: `${token}-web` });
  using hook = createHook<string>({ token, metadata: secret });
  const body = await (await webhook).text();
  return [small, large.length, body, await hook];
}

export async function napping(secret: string) {
  "use workflow";
  await sleep("2s");
  return secret;
}

class Keeper extends WorkflowEntrypoint {
  override async run({ payload }, step) {
    const first = await step.do("first", async () => payload);
    return [first, (await step.waitForEvent("news", { type: "news" })).payload];
  }
}
bindWorkflow("KEEPER", Keeper);

async function retrying(action) {
  for (let tries = 0; ; tries++) {
    try {
      return await action();
    } catch (error) {
      if (error.name !== "HookNotFoundError" || tries === 200) throw error;
      await scheduler.wait(50);
    }
  }
}

const operations = {
  async begin(secret: string) {
    const token = crypto.randomUUID();
    const run = await start(keeping, [secret, token]);
    const request = () => new Request("https://app.test/", { method: "POST", headers: { secret }, body: secret });
    await retrying(async () => {
      if ((await resumeWebhook(`${token}-web`, request())).status === 404) throw { name: "HookNotFoundError" };
    });
    const instance = await (env as any).KEEPER.create({ params: secret });
    const failed = await start(failing, [secret]);
    await failed.returnValue.catch(() => {});
    const cancelled = await start(napping, [secret], { startAt: "1h" });
    await cancelled.cancel({ cancelReason: secret });
    return { token, runId: run.runId, instanceId: instance.id, classRunId: instance.runId, failedId: failed.runId };
  },
  nap: async (secret: string) => (await start(napping, [secret])).runId,
  async finish({ token, runId, instanceId, classRunId }, secret: string) {
    await retrying(() => resumeHook(token, secret));
    await (await (env as any).KEEPER.get(instanceId)).sendEvent({ type: "news", payload: secret });
    const run = getRun(runId);
    const results = [await run.returnValue, await getRun(classRunId).returnValue];
    return [...results, await Array.fromAsync(run.getReadable({ namespace: secret }))];
  },
};

export default workflowRouter().post("/do/:name", async (c) => {
  const result = operations[c.req.param("name")](...(await c.req.json()));
  return c.json(await result.catch((error) => ({ refused: error.message })));
});
