// For `npm run test:frameworks`. These tests install whole frameworks, so `npm test` leaves them out.
import { defineConfig } from "vitest/config";

export default defineConfig({
  root: import.meta.dirname,
  test: { include: ["apps.test.ts"], testTimeout: 900_000, hookTimeout: 120_000 },
});
