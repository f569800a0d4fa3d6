import { expect, test } from "vitest";
import { PLANTED } from "./planted.ts";
import { simulate } from "./process.ts";

test.concurrent.each(Object.entries(PLANTED))("it catches a planted bug: %s", async (bug, { symptom }) => {
  const { code, stderr } = await simulate("--plant", bug);
  expect(stderr).toMatch(/^Seed \d+ failed/);
  expect(stderr).toMatch(symptom);
  expect(code).toBe(1);
});
