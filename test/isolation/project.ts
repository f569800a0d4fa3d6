import { workersProject } from "../support/workers-project.ts";

// The first date that has Temporal.
const miniflare = {
  compatibilityDate: "2026-12-01",
  kvNamespaces: ["NOTES"],
};

export default (alwaysReplay) =>
  workersProject("isolation", import.meta.dirname, { alwaysReplay, miniflare, test: { setupFiles: ["setup.ts"] } });
