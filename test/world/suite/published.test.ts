// The Workflow SDK's own suite for Worlds. It is older than the SDK in ../sdk, so this also tries an older runtime.
import { createTestSuite } from "@workflow/world-testing";
import { beforeAll } from "vitest";
import { DevServer } from "../../support/dev-server.ts";
import { usingWorker, WORKER_ENTRY } from "../stock-app.ts";

beforeAll(async () => {
  const worker = await DevServer.launch({ entry: WORKER_ENTRY });
  // Each test's server picks its own port.
  for (const name of ["PORT", "WORKFLOW_APP_URL", "WORKFLOW_LOCAL_BASE_URL"]) delete process.env[name];
  Object.assign(process.env, usingWorker(worker), {
    NODE_OPTIONS: `--import=${new URL("loopback.mjs", import.meta.url)}`,
  });
  return () => worker.close();
});

createTestSuite("perdure/world");
