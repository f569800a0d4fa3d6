import { workersProject } from "../support/workers-project.ts";

// FULL_LOG=1 tries the log's limit at its true size, which takes minutes.
const FULL_LOG = process.env.FULL_LOG === "1";

export default workersProject("limits", import.meta.dirname, {
  miniflare: { bindings: { FULL_LOG, WORKFLOW_LOG_LEVEL: "warn" } },
  test: { setupFiles: ["./stand-ins.ts"], testTimeout: FULL_LOG ? 1_200_000 : 120_000 },
});
