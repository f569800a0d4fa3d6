import { expect, test } from "vitest";
import { simulate } from "./process.ts";
import { FAULTS } from "./scenarios.ts";

test("every invariant holds for a fixed set of seeds, in which every kind of fault strikes", async () => {
  const { stdout, stderr } = await simulate("--count", "400");
  expect(stderr).toBe("");
  const { seeds, failed, faults } = JSON.parse(stdout);
  expect([seeds, failed]).toEqual([400, 0]);
  expect(Object.keys(faults).sort()).toEqual([...FAULTS].sort());
});

test("a seed makes the same writes at the same times whenever it is run", async () => {
  const trace = async () => (await simulate("--from", "51", "--count", "2", "--trace")).stdout;
  const first = await trace();
  expect(first).toContain("crash");
  expect(await trace()).toBe(first);
});
