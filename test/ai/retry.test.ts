import { describe, expect, test } from "vitest";
import { RetryableError, StepInterruptedError } from "../../src/codec/errors.ts";
import { checkPolicy, judge } from "../../src/directives/retry.ts";

const NOW = Date.UTC(2027, 0, 1);
const OWN_STEP = "step//./src/pay//charge";

const failure = (fields) => Object.assign(new Error("It failed."), fields);
const retryIn = (id, policy, error, number = 1) =>
  judge({ id } as any, checkPolicy(id, policy, NOW), { error, retries: number - 1 } as any, NOW).retryInMs;

describe.each([
  ["a crash", new StepInterruptedError(1)],
  ["a response that breaks off", failure({ statusCode: 200 })],
  ["a lost connection to a binding", failure({ cause: failure({ retryable: true }) })],
])("%s, with maxRetries = 0", (_, error) => {
  test.each(["doStreamStep", "doGenerateStep"])("is retried three times in WorkflowAgent's %s", (name) => {
    const delays = [1, 2, 3, 4].map((at) =>
      retryIn(`step//@ai-sdk/workflow/dist/index//${name}`, { maxRetries: 0 }, error, at),
    );
    expect(delays.map((delay) => delay !== undefined)).toEqual([true, true, true, false]);
  });

  test.each([
    OWN_STEP,
    "step//./src/agent//doStreamStep",
    "step//./@ai-sdk/workflow/index//doStreamStep",
    "step//@ai-sdk/workflow-pay/index//doStreamStep",
    "step//@ai-sdk/workflow/dist/video//startVideoStep",
  ])("is never retried in %s", (id) => {
    expect(retryIn(id, { maxRetries: 0 }, error)).toBeUndefined();
  });
});

test.each([{}, { statusCode: 401 }, { statusCode: 429 }, { name: "AbortError", statusCode: 200 }])(
  "WorkflowAgent has the last word on the error %o",
  (fields) => {
    const id = "step//@ai-sdk/workflow/dist/index//doStreamStep";
    expect(retryIn(id, { maxRetries: 0 }, failure(fields))).toBeUndefined();
  },
);

test.each([
  ["7", 7000],
  [" 1.5 ", 1500],
  [new Date(NOW + 90_000).toUTCString(), 90_000],
  ["999999999", 3_600_000],
  ...["0", "-5", "", "soon", new Date(NOW - 1000).toUTCString(), 7].map((header) => [header, 200]),
])("Retry-After: %s gives a wait of %d ms", (header, ms) => {
  const error = failure({ responseHeaders: { "retry-after": header } });
  expect(retryIn(OWN_STEP, {}, error)).toBe(ms);
  expect(retryIn(OWN_STEP, {}, failure({ cause: error }))).toBe(ms);
});

test("Retry-After never shortens a step's own delay, and gives way to RetryableError", () => {
  const cause = failure({ responseHeaders: { "retry-after": "7" } });
  expect(retryIn(OWN_STEP, { retryDelay: "1m" }, cause)).toBe(60_000);
  const asked = Object.assign(new RetryableError("Later."), { cause, retryAfter: new Date(NOW + 50) });
  expect(retryIn(OWN_STEP, {}, asked)).toBe(50);
});

test("an error that is its own cause is judged like any other", () => {
  const error = failure({});
  error.cause = error;
  expect(retryIn(OWN_STEP, {}, error)).toBe(200);
});
