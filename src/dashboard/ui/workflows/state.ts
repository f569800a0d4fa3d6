import type { Page, WorkflowJson } from "../api.ts";
import { type Loaded, useApi } from "../kit/loading.ts";

const REFRESH_MS = 15_000;

export const useWorkflows = (): Loaded<Page<WorkflowJson>> => useApi("/workflows", { everyMs: REFRESH_MS });
