import { cloudflareTest } from "@cloudflare/vitest-plugin";
import { defineProject } from "vitest/config";
import { perdure } from "../../src/vite.ts"; // "perdure/vite" in an app of your own
import { OFFLINE } from "../../test/support/offline.ts";

Object.assign(process.env, OFFLINE);

export default defineProject({
  plugins: [
    perdure(),
    cloudflareTest({
      main: "./src/index.ts",
      miniflare: {
        compatibilityDate: "2026-11-01",
        compatibilityFlags: ["nodejs_compat"],
        durableObjects: { WORKFLOW_RUNS: { className: "WorkflowRunObject", useSQLite: true } },
        d1Databases: ["WORKFLOW_INDEX"],
        bindings: {
          PAYMENT_WEBHOOK_SECRET: "test-secret",
          WORKFLOW_BASE_URI: "https://shop.test",
          WORKFLOW_LOG_LEVEL: "off",
        },
      },
    }),
  ],
  test: { name: "showcase", testTimeout: 60_000 },
});
