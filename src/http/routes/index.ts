import type { Route } from "../route.ts";
import { controlRoutes } from "./control.ts";
import { partRoutes } from "./parts.ts";
import { runRoutes } from "./runs.ts";

/** Every operation on runs. scripts/openapi.ts describes the API from this. */
export const ROUTES: Route[] = [...runRoutes, ...partRoutes, ...controlRoutes];
