import { cloudflareTest } from "@cloudflare/vitest-plugin";
import { defineProject } from "vitest/config";
import { perdure } from "../../src/vite.ts"; // "perdure/vite" in an app of your own
import { OFFLINE } from "../../test/support/offline.ts";

Object.assign(process.env, OFFLINE);

export default defineProject({
  root: import.meta.dirname,
  plugins: [
    perdure(),
    cloudflareTest({
      main: "./src/index.ts",
      wrangler: { configPath: "./wrangler.jsonc" },
      miniflare: { bindings: { WORKFLOW_LOG_LEVEL: "off" } },
    }),
  ],
  test: { name: "agent-approval", testTimeout: 60_000 },
});
