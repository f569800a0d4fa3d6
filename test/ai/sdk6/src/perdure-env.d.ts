// The build resolves these modules to Perdure, and this file tells TypeScript so.
declare module "workflow" {
  export * from "perdure";
}
declare module "workflow/api" {
  export * from "perdure/api";
}
declare module "workflow/errors" {
  export * from "perdure/errors";
}
declare module "workflow/observability" {
  export * from "perdure/observability";
}
declare module "workflow/runtime" {
  export * from "perdure/runtime";
}
declare module "workflow/serde" {
  export * from "perdure/serde";
}
declare module "workflow/testing" {
  export * from "perdure/testing";
}
declare module "workflow/worker" {
  export * from "perdure/worker";
}
declare module "workflow/internal/errors" {
  export * from "perdure/errors";
}
declare module "@workflow/errors" {
  export * from "perdure/errors";
}
declare module "@workflow/serde" {
  export * from "perdure/serde";
}
declare module "@workflow/core" {
  export * from "perdure";
}
declare module "@workflow/core/_workflow" {
  export * from "perdure";
}
declare module "@workflow/core/runtime" {
  export * from "perdure/internal/core-runtime";
}
declare module "@workflow/core/runtime/run" {
  export * from "perdure/api";
}
declare module "@workflow/core/runtime/start" {
  export * from "perdure/api";
}
declare module "@workflow/core/runtime/resume-hook" {
  export * from "perdure/api";
}
declare module "@workflow/core/runtime/lifecycle-hooks" {
  export * from "perdure/api";
}
declare module "@workflow/core/serialization-format" {
  export * from "perdure/observability";
}
