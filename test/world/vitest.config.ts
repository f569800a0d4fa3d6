import { workersProject } from "../support/workers-project.ts";

// The Worker's side, with a stand-in for the app. world.config.ts has the tests on the real SDK.
export default workersProject("world", import.meta.dirname, {
  test: { include: ["worker/*.test.ts"], isolate: false },
});
