import { workersProject } from "../support/workers-project.ts";

// Without WORKFLOW_BASE_URI, a webhook's URL shows what the router told its run.
export default workersProject("http", import.meta.dirname, {
  miniflare: { bindings: { WORKFLOW_BASE_URI: "" } },
  test: { isolate: false },
});
