import { WorkflowEntrypoint } from "cloudflare:workers";
import { NonRetryableError } from "cloudflare:workflows";
import { bindWorkflow } from "perdure/worker";
import { expect, test } from "vitest";
import { FatalError } from "workflow";
import { start } from "workflow/api";
import { unique, until } from "../support/runs.ts";
import { call, get, post } from "./client.ts";

async function charge(message: string) {
  "use step";
  throw new TypeError(message);
}
charge.maxRetries = 0;

async function apologise() {
  "use step";
}

export async function failsIn(way: string): Promise<unknown> {
  "use workflow";
  if (way === "a step") await charge("no card\nat all");
  if (way === "a child") await (await start(failsIn, ["a step"])).returnValue;
  if (way === "a long message") throw new RangeError(`\n${"é".repeat(199)}😀`);
  if (way === "a string") throw "just text";
  if (way === "no message") throw new Error();
  const error = await charge("declined").catch((thrown) => thrown);
  if (way === "giving up") throw new FatalError("Out of luck");
  await apologise();
  if (way === "nothing") return;
  throw way === "a step, after tidying" ? error : new SyntaxError("its own doing");
}

export async function charges(message: string) {
  "use workflow";
  await charge(message);
}

class Shipping extends WorkflowEntrypoint {
  async run(_, step) {
    await step.do("label", async () => Promise.reject(new NonRetryableError("no address", "BadAddress")));
  }
}
bindWorkflow("SHIPPING", Shipping);

async function listed(workflow: string, way?: string) {
  const tag = unique();
  await post("/runs", { workflow, args: [way], attributes: { tag } });
  return until(async () => (await get(`/runs?attribute=tag:${tag}&status=failed,completed`)).data[0]);
}

const stepName = expect.stringMatching(/\/\/charge$/);

test.concurrent.each([
  ["a step", { name: "TypeError", message: "no card", stepName }],
  ["a step, after tidying", { name: "TypeError", message: "declined", stepName }],
  ["giving up", { name: "FatalError", message: "Out of luck", stepName }],
  ["its own code", { name: "SyntaxError", message: "its own doing" }],
  ["a child", { name: "TypeError", message: "no card" }],
  ["a long message", { name: "RangeError", message: `${"é".repeat(199)}\ufffd` }],
  ["a string", { name: "Error", message: "just text" }],
  ["no message", { name: "Error" }],
  ["nothing", undefined],
])("the list gives the cause of a run that fails in %s", async (way, failure) => {
  expect((await listed("failsIn", way)).failure).toEqual(failure && { ...failure, group: expect.any(String) });
});

test("a class's failure names its step", async () => {
  expect((await listed("SHIPPING")).failure).toMatchObject({
    message: expect.stringContaining("no address"),
    stepName: "label",
  });
});

test("a group picks the runs of one row of errors, and no others of the same name", async () => {
  const attribute = `tag:${unique()}`;
  const attributes = { tag: attribute.slice(4) };
  const ways = ["order A-1001 is late", "order A-1002 is late", "HTTP 500", "HTTP 402", ""];
  for (const way of ways) await post("/runs", { workflow: "charges", args: [way], attributes });
  const stats = (more = "") => get(`/stats?attribute=${attribute}${more}`);
  await until(async () => (await stats()).counts.failed === ways.length);
  const { errors } = await stats();
  expect(errors.map(({ count }) => count)).toEqual([2, 1, 1, 1]);
  for (const { group: errorGroup, count } of errors) {
    expect((await stats(`&errorGroup=${errorGroup}`)).counts.failed).toBe(count);
    const job = await post("/runs/bulk", { action: "delete", filter: { attribute, errorGroup } });
    expect(await get(`/runs/bulk/${job.body.runId}?wait=25s`)).toMatchObject({ total: count, done: count });
  }
});

test.each([
  ["stauts=failed", 400, /no filter "stauts"/],
  ["workflow=chargse", 404, /chargse/],
  ["createdAfter=2026-02-30", 400, /not a time/],
])("a count refuses %s", async (query, status, message) => {
  expect(await call("GET", `/stats?${query}`)).toMatchObject({
    status,
    body: { error: { message: expect.stringMatching(message) } },
  });
});
