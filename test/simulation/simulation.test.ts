import { execFile } from "node:child_process";
import { expect, test } from "vitest";
import { PLANTED } from "./planted.ts";
import { FAULTS } from "./scenarios.ts";

/** In a process of its own, since the simulator takes over the clock and the timers. */
function simulate(...args) {
  return new Promise<{ code; stdout; stderr }>((resolve) => {
    execFile(
      process.execPath,
      [`${import.meta.dirname}/main.ts`, ...args],
      { timeout: 230_000 },
      (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}

test("every invariant holds for a fixed set of seeds, in which every kind of fault strikes", async () => {
  const { stdout, stderr } = await simulate("--count", "1000");
  expect(stderr).toBe("");
  const { seeds, failed, faults } = JSON.parse(stdout);
  expect([seeds, failed]).toEqual([1000, 0]);
  expect(Object.keys(faults).sort()).toEqual([...FAULTS].sort());
});

test("a seed makes the same writes at the same times whenever it is run", async () => {
  const trace = async () => (await simulate("--from", "51", "--count", "2", "--trace")).stdout;
  const first = await trace();
  expect(first).toContain("crash");
  expect(await trace()).toBe(first);
});

test.each(Object.entries(PLANTED))("it catches a planted bug: %s", async (bug, { symptom }) => {
  const { code, stderr } = await simulate("--plant", bug);
  expect(stderr).toMatch(/^Seed \d+ failed/);
  expect(stderr).toMatch(symptom);
  expect(code).toBe(1);
});
