import { expect, test, vi } from "vitest";
import { result } from "./helpers.ts";
import { next } from "./src/counter.ts";

vi.mock("./src/counter.ts", () => ({ next: () => "mocked" }));

async function counts() {
  "use workflow";
  return next();
}

test("workflow code gets a module as the test has mocked it", async () => {
  expect(await result(counts)).toBe("mocked");
});
