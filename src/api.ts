import "./cloudflare/install.ts";

export { getHookByToken, type HookInfo as Hook, type ResumedHook, resumeHook, resumeWebhook } from "./client/hooks.ts";
export {
  type RunCompletedHookParams,
  type RunFailedHookParams,
  registerLifecycleHooks,
  type WorkflowLifecycleHooks,
} from "./client/lifecycle.ts";
export type { Event, WorkflowRun } from "./client/records.ts";
export {
  type CancelRunOptions,
  getRun,
  type RestartRunOptions,
  Run,
  type StopSleepOptions,
  type StopSleepResult,
  type WorkflowReadableStream,
  type WorkflowReadableStreamOptions,
  type WorkflowRunWritableStreamOptions,
} from "./client/run.ts";
export { type StartOptions, start } from "./client/start.ts";
