import { WorkflowEntrypoint } from "cloudflare:workers";
import { NonRetryableError } from "cloudflare:workflows";
import { bindWorkflow } from "perdure/worker";
import { afterEach, describe, expect, test, vi } from "vitest";
import { FatalError, getStepMetadata } from "workflow";
import { start } from "workflow/api";
import { registerVersions } from "../../src/scope/versions.ts";
import { crash, interceptCalls, unique, until } from "../support/runs.ts";
import { ended, get, post, refused } from "./client.ts";

/** By tag: the steps that have begun, and whether those named "bad" have been mended. */
const ledger = (): { calls: Record<string, string[]>; mended: Set<string> } =>
  (globalThis[Symbol.for("retry test")] ??= { calls: {}, mended: new Set() });

/** Says whether it failed. A "slow" step ends after the others. */
async function fails(tag: string, name: string): Promise<boolean> {
  const { calls, mended } = ledger();
  calls[tag] = [...(calls[tag] ?? []), name];
  await scheduler.wait(name.includes("slow") ? 1500 : name.includes("bad") ? 100 : 0);
  return name.includes("bad") && !mended.has(tag);
}

async function work(tag: string, name: string) {
  "use step";
  if (await fails(tag, name)) throw new FatalError(`${name} was declined`);
  return name;
}

async function workOnce(tag: string, name: string) {
  "use step";
  return work(tag, name);
}
workOnce.maxRetries = 0;

type Work = (name: string) => Promise<string>;

async function script(way: string, step: Work): Promise<unknown> {
  await step("first");
  if (way === "all") return Promise.all([step("bad"), step("b"), step("c")]);
  if (way === "cut short") return Promise.all([step("slow"), step("bad")]);
  if (way === "cut short, once only") return Promise.all([step("bad"), step("slow, once only")]);
  if (way.startsWith("settled")) {
    const results = await Promise.allSettled([step("bad 1"), step("b"), step("bad 2"), step("slow")]);
    const errors = results.flatMap((result) => (result.status === "rejected" ? [result.reason] : []));
    if (errors.length > 0) throw way === "settled" ? new Error(`${errors.length} payouts failed`) : errors[0];
    return results.map((result: any) => result.value);
  }
  try {
    return [await step("bad")];
  } catch (error) {
    if (way.includes("refund")) await step("refund");
    throw way.includes("own") ? new Error("The order failed") : error;
  }
}

export async function directive(tag: string, way: string) {
  "use workflow";
  return script(way, (name) => (name.includes("once") ? workOnce : work)(tag, name));
}

class Classy extends WorkflowEntrypoint {
  async run({ payload: [tag, way] }, step) {
    const work: Work = (name) =>
      step.do(name, { retries: { limit: name.includes("once") ? 0 : 1, delay: 1 } }, async () => {
        if (await fails(tag, name)) throw new NonRetryableError(`${name} was declined`);
        return name;
      });
    if (way !== "events") return script(way, work);
    const next = async () => (await step.waitForEvent("approval", { type: "approved" })).payload;
    return [await next(), await work("bad"), await next(), await next()];
  }
}
bindWorkflow("CLASSY", Classy);

async function counted(tag: string) {
  "use step";
  const { stepId, attempt } = getStepMetadata();
  await fails(tag, `${stepId} ${attempt}`);
  throw new Error("down");
}
counted.maxRetries = 1;
counted.retryDelay = 1;
counted.concurrency = 1;

export async function persistent(tag: string) {
  "use workflow";
  await counted(tag);
}

export async function elder(tag: string, depth: number): Promise<unknown> {
  "use workflow";
  return depth === 0 ? work(tag, "bad") : (await start(elder, [tag, depth - 1], { attributes: { tag } })).returnValue;
}

async function begin(workflow: string, way?: unknown) {
  const tag = unique();
  const args = workflow === "CLASSY" ? [[tag, way]] : [tag, way];
  const { runId } = (await post("/runs", { workflow, args, attributes: { tag } })).body;
  const retry = (body = {}) => post(`/runs/${runId}/retry`, body);
  return { tag, runId, retry };
}

/** A run that has failed, for a reason that is now mended. `calls` are the steps begun since. */
async function failed(workflow: string, way?: unknown) {
  const run = await begin(workflow, way);
  expect((await ended(run.runId)).status).toBe("failed");
  ledger().mended.add(run.tag);
  ledger().calls[run.tag] = [];
  return { ...run, calls: () => ledger().calls[run.tag] };
}

afterEach(() => {
  vi.restoreAllMocks();
  registerVersions({ newest: undefined, carried: [], pieces: {} });
});

describe.each(["directive", "CLASSY"])("a retry of a %s run", (workflow) => {
  test.concurrent.each([
    ["rethrown", ["bad"], ["bad"]],
    ["its own error", ["bad"], ["bad"]],
    ["all", ["bad"], ["bad", "b", "c"]],
    ["cut short", ["slow", "bad"], ["slow", "bad"]],
    ["settled", ["bad 1", "bad 2"], ["bad 1", "b", "bad 2", "slow"]],
    ["settled and rethrown", ["bad 1", "bad 2"], ["bad 1", "b", "bad 2", "slow"]],
  ])("repeats no step that has a result: %s", async (way, repeated, output) => {
    const { runId, retry, calls } = await failed(workflow, way);
    expect((await retry()).status).toBe(200);
    expect([await ended(runId), calls()]).toMatchObject([{ status: "completed", output }, repeated]);
  });

  test("must be forced past a step that ran after the failure", async () => {
    const { tag, runId, retry, calls } = await failed(workflow, "refund");
    expect(await retry()).toEqual(refused(409, "conflict", /(refund|work)" ran after the failure/));
    const bulk = async (force: boolean) => {
      const job = await post("/runs/bulk", { action: "retry", filter: { attribute: `tag:${tag}` }, force });
      return get(`/runs/bulk/${job.body.runId}?wait=25s`);
    };
    expect([await bulk(false), calls()]).toMatchObject([{ done: 0, failed: 1 }, []]);
    expect(await bulk(true)).toMatchObject({ done: 1, failed: 0 });
    expect([(await ended(runId)).status, calls()]).toEqual(["completed", ["bad"]]);
  });

  test("must be forced to repeat a step with no retries that was cut short", async () => {
    const { runId, retry, calls } = await failed(workflow, "cut short, once only");
    expect(await retry()).toEqual(refused(409, "conflict", /may have had its effect/));
    await retry({ force: true });
    expect([(await ended(runId)).status, calls()]).toEqual(["completed", ["bad", "slow, once only"]]);
  });

  test("names the step that was caught, where the same code would only throw again", async () => {
    registerVersions({ newest: "a".repeat(16), carried: [], pieces: {} });
    const { retry } = await failed(workflow, "refund, and its own error");
    expect(await retry({ force: true })).toEqual(refused(409, "conflict", /Restart it from step .*step_\w+/));
  });
});

test("a retried step keeps its id, and has all of its attempts and its limit again", async () => {
  const { runId, retry, calls } = await failed("persistent");
  const [{ stepId }] = (await get(`/runs/${runId}/steps`)).data;
  for (const times of [1, 2]) {
    await retry();
    await ended(runId);
    await crash(runId);
    expect(calls()).toEqual(Array.from({ length: 2 * times }, (_, at) => `${stepId} ${(at % 2) + 1}`));
  }
});

test("a retry keeps the events that were sent ahead of their waits", async () => {
  const { tag, runId, retry } = await begin("CLASSY", "events");
  const payloads = [1, "x".repeat(300_000), 3];
  await post(`/runs/${runId}/pause`);
  for (const payload of payloads) await post(`/runs/${runId}/events`, { type: "approved", payload });
  await post(`/runs/${runId}/resume`);
  await ended(runId);
  await retry();
  expect((await ended(runId)).status).toBe("failed");
  ledger().mended.add(tag);
  await retry();
  expect((await ended(runId)).output).toEqual([1, "bad", payloads[1], 3]);
});

test("a parent is retried only after the child that failed it", async () => {
  const { tag, runId, retry, calls } = await failed("elder", 2);
  expect(await retry()).toEqual(refused(409, "conflict", /run wrun_\w+, which is still failed/));
  await until(async () => (await get(`/runs?attribute=tag:${tag}&status=failed`)).data.length === 3);
  let unanswered = 0;
  interceptCalls(async (send, { method }) => {
    if (method !== "bulk") return send();
    expect(unanswered++).toBe(0);
    return send().finally(() => unanswered--);
  });
  const job = await post("/runs/bulk", { action: "retry", filter: { attribute: `tag:${tag}` } });
  expect(await get(`/runs/bulk/${job.body.runId}?wait=25s`)).toMatchObject({ done: 3, failed: 0 });
  expect([(await ended(runId)).output, calls()]).toEqual(["bad", ["bad"]]);
});
