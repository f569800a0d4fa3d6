import "./cloudflare/install.ts";

export type { Event, Hook, Step, WorkflowRun } from "./client/records.ts";
export { getWorld, type World } from "./client/world.ts";
