import { workersProject } from "../support/workers-project.ts";

export default workersProject("index", import.meta.dirname, {
  miniflare: {
    d1Databases: ["WORKFLOW_INDEX", "SMALL", "LARGE", "SPARE"],
    durableObjects: { OTHER_RUNS: { className: "OtherRunObject", useSQLite: true } },
  },
  test: { testTimeout: 120_000, hookTimeout: 120_000, exclude: ["migrations.test.ts"] },
});
