// Static assets with a fallback page answer a browser before the Worker does, and would hide the dashboard.
import type { Change } from "./json-edit.ts";

export interface Assets {
  not_found_handling?: string;
  run_worker_first?: boolean | string[];
}

const OWN_PATHS = ["/_workflow", "/_workflow/*", "/.well-known/workflow/*"];

const covers = (rule: string, path: string): boolean =>
  rule === path || (rule.endsWith("*") && path.startsWith(rule.slice(0, -1)));

/** `/api` and `/api/*` for each `"/api/..."` in the Worker's entry. */
export function routesIn(code: string): string[] {
  const tops = [...code.matchAll(/["'`](\/[\w-]+)(?=[/"'`])/g)].flatMap(([, top]) => top ?? []);
  return [...new Set(["/api", ...tops])].filter((top) => top !== "/_workflow").flatMap((top) => [top, `${top}/*`]);
}

/**
 * Once there is a list of paths, every other path gets the fallback, even for a `fetch`. So a new list must name the
 * app's routes too, and none is made where they are not known.
 */
export function assetChanges(assets: Assets | undefined, routes: string[] | undefined, notes: string[]): Change[] {
  const { not_found_handling: fallback = "none", run_worker_first: rules } = assets ?? {};
  if (fallback === "none" || rules === true) return [];
  const path = ["assets", "run_worker_first"];
  if (Array.isArray(rules)) {
    const missing = OWN_PATHS.filter((own) => !rules.some((rule) => covers(rule, own)));
    return missing.map((value) => ({ path, value, append: true }));
  }
  if (!routes) {
    notes.push(
      `The assets' fallback page hides the dashboard from browsers. Set assets.run_worker_first to a list of ${OWN_PATHS.join(", ")} and every path that your server answers.`,
    );
    return [];
  }
  notes.push(
    `The assets' fallback page would hide the dashboard, so assets.run_worker_first now lists Perdure's paths and ${routes.join(", ")}. No other path reaches the Worker: add any that it answers.`,
  );
  return [{ path, value: [...routes, ...OWN_PATHS] }];
}
