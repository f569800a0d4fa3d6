import { expect, test, vi } from "vitest";
import { result } from "./helpers.ts";
import { next } from "./src/counter.ts";
import * as rates from "./src/rates.ts";
import { fromSetupFile, fromWorker } from "./src/settings.ts";

// From the project's root, so that only resolving it tells which file is meant.
vi.mock("/src/counter.ts", () => ({ next: () => "mocked" }));

async function reads() {
  "use workflow";
  return { next: next(), rate: rates.rate(), setUp: [fromWorker.isSet, fromSetupFile.isSet] };
}

test("workflow code sees mocks and spies, and what the Worker and the setup files have set", async () => {
  vi.spyOn(rates, "rate").mockReturnValue(2);
  expect(await result(reads)).toEqual({ next: "mocked", rate: 2, setUp: [true, true] });
});
