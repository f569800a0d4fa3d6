import { defineProject } from "vitest/config";

export default defineProject({
  root: import.meta.dirname,
  test: { name: "simulation", include: ["simulation.test.ts"], testTimeout: 240_000 },
});
