import { expect, test, vi } from "vitest";
import { Api } from "../../src/cli/api.ts";
import { rehearse } from "../../src/cli/deploy/rehearsal.ts";
import { pageOf, refusal, serveJson } from "./live-worker.ts";

test("a run whose key is missing is named, and the others are still tried on the new build", async () => {
  const [locked, readable] = ["1", "2"].map((digit) => `wrun_${digit.repeat(26)}`);
  using worker = await serveJson(({ pathname }) => {
    if (pathname.endsWith("/runs")) return pageOf([{ runId: locked }, { runId: readable }]);
    if (pathname.includes(locked)) return refusal(503, "encryption_key");
    return { entries: [{ header: { runId: readable, workflow: "order" } }] };
  });
  using stderr = vi.spyOn(process.stderr, "write").mockReturnValue(true);
  const api = new Api({ url: worker.url, header: ["authorization: Bearer any"] });
  const { checked, stalls } = await rehearse(api, undefined, [], { replay: async () => "differs" } as any);
  expect([checked, stalls.map(({ runId }) => runId)]).toEqual([1, [readable]]);
  expect(stderr.mock.calls.join()).toContain(`${locked} was not checked`);
  expect(worker.requests.filter((url) => url.includes(locked))).toHaveLength(1);
});
