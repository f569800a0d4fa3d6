export { v7 as newId } from "uuid";
export * from "workflow";
export * as counter from "./counter.ts";
export { default as journal } from "./counter.ts";
