import { expect, onTestFinished, test } from "vitest";
import { Api } from "../../src/cli/api.ts";
import { requireSameJurisdiction } from "../../src/cli/deploy/jurisdiction.ts";
import { WranglerFlags } from "../../src/cli/deploy/target.ts";
import { refusal, serveJson } from "./live-worker.ts";

async function deploying({ live = undefined, runs = 1, configured = undefined, args = [], refuses = undefined }) {
  const list = () => (refuses ? refusal(503, refuses) : { data: Array(runs).fill({}), hasMore: false });
  const worker = await serveJson(({ pathname }) =>
    pathname.endsWith("/health") ? { indexes: [], jurisdiction: live } : list(),
  );
  onTestFinished(worker.close);
  const target: any = { config: { vars: { WORKFLOW_JURISDICTION: configured } }, flags: new WranglerFlags(args) };
  const api = new Api({ url: worker.url, header: ["authorization: Bearer any"] });
  return requireSameJurisdiction(api, target).then(
    () => "goes ahead",
    (error) => error.message,
  );
}

test.each([
  [{}, "goes ahead"],
  [{ live: "eu", configured: " EU" }, "goes ahead"],
  [{ live: "eu", args: ["--var", "WORKFLOW_JURISDICTION:eu"] }, "goes ahead"],
  [{ configured: "eu", runs: 0 }, "goes ahead"],
  [{ configured: "eu", refuses: "jurisdiction" }, "goes ahead"],
  [{ configured: "eu" }, "Remove WORKFLOW_JURISDICTION from vars"],
  [{ live: "eu" }, 'Set WORKFLOW_JURISDICTION to "eu" under vars'],
  [{ live: "eu", configured: "us" }, "from eu to us"],
])("a deploy with %j: %s", async (situation, outcome) => {
  expect(await deploying(situation)).toContain(outcome);
});
