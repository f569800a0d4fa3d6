export { RUN_ERROR_CODES, type RunErrorCode } from "./codec/error-codes.ts";
export {
  EntityConflictError,
  FatalError,
  HookConflictError,
  HookForceClaimedError,
  HookNotFoundError,
  RetryableError,
  type RetryableErrorOptions,
  SerializationError,
  StepInterruptedError,
  WorkflowError,
  WorkflowNotRegisteredError,
  WorkflowRunCancelledError,
  WorkflowRunFailedError,
  WorkflowRunNotFoundError,
  WorkflowRuntimeError,
  WorkflowTimeoutError,
  WorkflowWorldError,
} from "./codec/errors.ts";
export * from "./codec/unthrown-errors.ts";
