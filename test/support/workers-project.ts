import { cloudflareTest } from "@cloudflare/vitest-plugin";
import { defineProject } from "vitest/config";
import { perdure } from "../../src/vite.ts";
import { OFFLINE } from "./offline.ts";

Object.assign(process.env, OFFLINE);

/**
 * A Vitest project that runs the tests in `root` inside workerd, with real Durable Objects and D1.
 * `root`/worker.ts is the Worker's entry. `miniflare` adds to, or replaces, the usual options.
 */
export function workersProject(
  name: string,
  root: string,
  { alwaysReplay = false, miniflare = {} as any, test = {} } = {},
) {
  return defineProject({
    root,
    plugins: [
      perdure(),
      cloudflareTest({
        main: `${root}/worker.ts`,
        miniflare: {
          compatibilityDate: "2026-11-01",
          compatibilityFlags: ["nodejs_compat"],
          d1Databases: ["WORKFLOW_INDEX"],
          ...miniflare,
          durableObjects: {
            WORKFLOW_RUNS: { className: "WorkflowRunObject", useSQLite: true },
            ...miniflare.durableObjects,
          },
          bindings: {
            WORKFLOW_ALWAYS_REPLAY: String(alwaysReplay),
            WORKFLOW_API_TOKEN: "test-token",
            WORKFLOW_BASE_URI: "https://app.test",
            WORKFLOW_LOG_LEVEL: "off",
            ...miniflare.bindings,
          },
        },
      }),
    ],
    test: { name: alwaysReplay ? `${name} (always replay)` : name, testTimeout: 30_000, ...test },
  });
}
