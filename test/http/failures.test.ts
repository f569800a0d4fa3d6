import { WorkflowEntrypoint } from "cloudflare:workers";
import { NonRetryableError } from "cloudflare:workflows";
import { bindWorkflow } from "perdure/worker";
import { expect, test } from "vitest";
import { FatalError } from "workflow";
import { start } from "workflow/api";
import { unique, until } from "../support/runs.ts";
import { get, post } from "./client.ts";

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
  expect((await listed("failsIn", way)).failure).toEqual(failure);
});

test("a class's failure names its step", async () => {
  expect((await listed("SHIPPING")).failure).toMatchObject({
    message: expect.stringContaining("no address"),
    stepName: "label",
  });
});
