// What compiled code imports. It changes with the compiler, so it is no part of the public API.
import "./directives/globals.ts";

export { registerClass } from "./codec/references.ts";
export { registerBundle } from "./scope/bundles.ts";
export { defineNestedStep, defineStep, defineWorkflow } from "./scope/definitions.ts";
