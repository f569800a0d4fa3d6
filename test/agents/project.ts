import { workersProject } from "../support/workers-project.ts";

const miniflare = { durableObjects: { Desk: { className: "Desk", useSQLite: true } } };

export const agentsProject = (alwaysReplay: boolean) =>
  workersProject("agents", import.meta.dirname, { alwaysReplay, miniflare });
