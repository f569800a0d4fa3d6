// Errors of the Workflow SDK that have no occasion in Perdure. Programs that test for them must still build.
import { isError, WorkflowError } from "./errors.ts";

interface UnthrownError extends Error {
  runId?: string;
  status?: string | number;
  stepName?: string;
  retryAfter?: number;
}

interface UnthrownErrorClass {
  new (message: string, options?: ErrorOptions): UnthrownError;
  is(value: unknown): value is UnthrownError;
}

function unthrown(name: string): UnthrownErrorClass {
  return class extends WorkflowError {
    override name = name;
    static override is = (value: unknown): value is UnthrownError => isError(value) && value.name === name;
  };
}

export const PreconditionFailedError: UnthrownErrorClass = /* @__PURE__ */ unthrown("PreconditionFailedError");
export const RunExpiredError: UnthrownErrorClass = /* @__PURE__ */ unthrown("RunExpiredError");
export const RunNotSupportedError: UnthrownErrorClass = /* @__PURE__ */ unthrown("RunNotSupportedError");
export const StepNotRegisteredError: UnthrownErrorClass = /* @__PURE__ */ unthrown("StepNotRegisteredError");
export const StreamError: UnthrownErrorClass = /* @__PURE__ */ unthrown("StreamError");
export const ThrottleError: UnthrownErrorClass = /* @__PURE__ */ unthrown("ThrottleError");
export const TooEarlyError: UnthrownErrorClass = /* @__PURE__ */ unthrown("TooEarlyError");
export const WorkflowRunNotCompletedError: UnthrownErrorClass =
  /* @__PURE__ */ unthrown("WorkflowRunNotCompletedError");
