import type { Route } from "../route.ts";
import { bulkRoutes } from "./bulk.ts";
import { controlRoutes } from "./control.ts";
import { healthRoutes } from "./health.ts";
import { partRoutes } from "./parts.ts";
import { queueRoutes } from "./queues.ts";
import { rerunRun } from "./rerun.ts";
import { runRoutes } from "./runs.ts";
import { search } from "./search.ts";
import { statsRoutes } from "./stats.ts";
import { versionRoutes } from "./versions.ts";

/** Every operation. scripts/openapi.ts describes the API from this. */
export const ROUTES: Route[] = [
  // Before /runs/:id, which would take "bulk" for an id.
  ...bulkRoutes,
  ...runRoutes,
  ...statsRoutes,
  ...partRoutes,
  ...controlRoutes,
  rerunRun,
  search,
  ...queueRoutes,
  ...versionRoutes,
  ...healthRoutes,
];
