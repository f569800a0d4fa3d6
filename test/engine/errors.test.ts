import { expect, test } from "vitest";
import { start } from "workflow/api";
import { failureOf, query } from "../support/runs.ts";

function culprit(kind) {
  const http = { response: new Response("No such order", { status: 404 }), config: { headers: { key: "s3cret" } } };
  if (kind === "object") throw { config: http.config };
  throw Object.assign(new Error("broken"), http, { name: kind });
}

async function breaks(kind) {
  "use step";
  culprit(kind);
}
breaks.maxRetries = 1;
breaks.retryDelay = 0;

async function calls(kind) {
  "use workflow";
  await breaks(kind);
}

test.each(["Error", "AbortError"])("a step that ends on an %s fails with the stack of what it threw", async (kind) => {
  const error = await failureOf(await start(calls, [kind]));
  expect([error.name, error.stack]).toEqual(["FatalError", error.cause.stack]);
  expect(error.stack).toContain("culprit");
});

test("the workflow gets the response of a step's error", async () => {
  expect((await failureOf(await start(calls, ["Error"]))).cause.response.status).toBe(404);
});

test.each(["Error", "object"])("the log never has the request headers of a thrown %s", async (kind) => {
  const run = await start(calls, [kind]);
  await failureOf(run);
  const log = JSON.stringify(await query(run.runId, "SELECT * FROM log"));
  expect([log.includes("config"), log.includes("s3cret")]).toEqual([true, false]);
});
