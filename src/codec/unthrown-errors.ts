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

export const CorruptedEventLogError: UnthrownErrorClass = /* @__PURE__ */ unthrown("CorruptedEventLogError");
export const PreconditionFailedError: UnthrownErrorClass = /* @__PURE__ */ unthrown("PreconditionFailedError");
export const ReplayDivergenceError: UnthrownErrorClass = /* @__PURE__ */ unthrown("ReplayDivergenceError");
export const RunExpiredError: UnthrownErrorClass = /* @__PURE__ */ unthrown("RunExpiredError");
export const RunNotSupportedError: UnthrownErrorClass = /* @__PURE__ */ unthrown("RunNotSupportedError");
export const RuntimeDecryptionError: UnthrownErrorClass = /* @__PURE__ */ unthrown("RuntimeDecryptionError");
export const StepNotRegisteredError: UnthrownErrorClass = /* @__PURE__ */ unthrown("StepNotRegisteredError");
export const StreamError: UnthrownErrorClass = /* @__PURE__ */ unthrown("StreamError");
export const StreamExpiredError: UnthrownErrorClass = /* @__PURE__ */ unthrown("StreamExpiredError");
export const ThrottleError: UnthrownErrorClass = /* @__PURE__ */ unthrown("ThrottleError");
export const TooEarlyError: UnthrownErrorClass = /* @__PURE__ */ unthrown("TooEarlyError");
export const WorkflowDeploymentMismatchError: UnthrownErrorClass = /* @__PURE__ */ unthrown(
  "WorkflowDeploymentMismatchError",
);
export const WorkflowRunNotCompletedError: UnthrownErrorClass =
  /* @__PURE__ */ unthrown("WorkflowRunNotCompletedError");
