import { expect, test } from "vitest";
import { getWorkflowMetadata } from "workflow";
import { result, watchWarnings } from "./helpers.ts";

function loadOutsideRuns() {
  try {
    getWorkflowMetadata();
  } catch {
    return "the app's";
  }
  throw new RangeError("A customer's data");
}

const value = loadOutsideRuns();

async function reads() {
  "use workflow";
  return value;
}

test("a file that throws when it is evaluated again is logged once, without the error's message", async () => {
  const warnings = watchWarnings();
  expect([await result(reads), await result(reads)]).toEqual(["the app's", "the app's"]);
  expect(warnings()).toMatchObject([{ event: "module_shared", file: "fallback.test.ts", errorName: "RangeError" }]);
  expect(JSON.stringify(warnings())).not.toContain("customer");
});
