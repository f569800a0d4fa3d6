// What `@workflow/core/runtime` resolves to: the Workflow SDK splits it into `workflow/api` and `workflow/runtime`.
export * from "./api.ts";
export type { Event, Hook, WorkflowRun } from "./runtime.ts";
export * from "./runtime.ts";
