import { describe, expect, test } from "vitest";
import { runChaos } from "./chaos.ts";
import { checkEffects, checkLanes, checkMessages, checkOutput, checkReleases, checkStream } from "./checks.ts";

test("no run is lost, doubled or stuck when the server is killed", async () => {
  const { faults, figures } = await runChaos({ runs: 40, kills: 2, seed: 1, timeoutSeconds: 300 });
  expect(faults).toEqual([]);
  expect(figures.effects).toBeGreaterThan(figures.runs);
  expect(figures.messagesAcknowledged).toBeGreaterThan(0);
});

describe("the audit", () => {
  const script: any = { name: "run", style: "directives", actions: [{ kind: "step" }, { kind: "stream", count: 2 }] };
  const step: any = { key: "0", stage: 0, attempt: 1, life: "a", receipt: 1 };
  const again = { ...step, attempt: 2, life: "b", receipt: 2 };
  const end = { ...step, key: "end", stage: 2, life: "b", receipt: 3 };
  const sent = ["m0", "m1"].map((id) => ({ id, isLast: false, isAcknowledged: true }));
  const reads = (...ids) => ids.map((note, at) => ({ ...step, key: `message ${at}`, note }));
  const ledger: any = { of: () => [step, again, end] };

  test("allows a step that a kill cut off to run again", () => {
    expect([...checkEffects(script, [step, again, end]), ...checkOutput(script, { 0: 2, end: 3 }, ledger)]).toEqual([]);
  });

  test.each([
    ["was lost", checkEffects(script, [end])],
    ["doubled with no kill", checkEffects(script, [step, { ...again, life: "a" }, end])],
    ["was not counted", checkEffects(script, [step, { ...again, attempt: 1 }, end])],
    ["after it had finished", checkEffects(script, [step, end, again])],
    ["delivered twice", checkMessages(sent, reads("m0", "m1", "m1"))],
    ["but it read m1", checkMessages(sent, reads("m1"))],
    ["but it read m1,m0", checkMessages(sent, reads("m1", "m0"))],
    ["it returned", checkOutput(script, { 0: 1, end: 3 }, ledger)],
    [
      "did not take turns",
      checkLanes(
        [
          { name: "a", lane: "x" },
          { name: "b", lane: "x" },
        ] as any,
        {
          of: (run) => (run === "a" ? [1, 3] : [2]).map((receipt) => ({ ...step, run, receipt })),
        },
      ),
    ],
    ["on two releases", checkReleases(script, { of: () => [step, { ...again, release: "newer" }] })],
    ["its stream holds", checkStream(script, ["1.0", "1.0", "1.1"])],
  ])("notices: %s", (fault, found) => {
    expect([...found].join("\n")).toContain(fault);
  });
});
