import { exports } from "cloudflare:workers";
import { createHmac } from "node:crypto";
import {
  advanceTime,
  evictRun,
  mockStep,
  resetWorkflows,
  runToEnd,
  setAlwaysReplay,
  waitForHook,
  waitForSleep,
} from "perdure/testing";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { resumeHook, start } from "workflow/api";
import { getWorld } from "workflow/runtime";
import { approval, askManager, decision } from "../src/workflows/approval.ts";
import { alert, healthCheck, probe } from "../src/workflows/health-check.ts";
import { charge, order, ship } from "../src/workflows/order.ts";
import { payment } from "../src/workflows/payment.ts";
import { progress } from "../src/workflows/progress.ts";

beforeEach(() => {
  setAlwaysReplay();
  vi.spyOn(console, "log").mockImplementation(() => {});
});
afterEach(resetWorkflows);

describe("order", () => {
  test("is charged on the second attempt, and shipped", async () => {
    const run = await start(order, ["A-1", ["tea", "cup"]]);
    expect(await runToEnd(run)).toMatchObject({ totalCents: 1250, trackingCode: "TRACK-A-1" });
    const { data: steps } = await (await getWorld()).steps.list({ runId: run.runId });
    expect(steps.find(({ stepName }) => stepName.endsWith("//charge")).attempt).toBe(2);
  });

  test("is not charged if an item is unknown", async () => {
    const charging = mockStep(charge);
    await expect(runToEnd(await start(order, ["A-2", ["tea", "coffee"]]))).rejects.toThrow('We do not sell "coffee"');
    expect(charging.calls).toEqual([]);
  });

  test("is not shipped if the card keeps failing", async () => {
    mockStep(charge).throws(new Error("Declined"));
    const shipping = mockStep(ship);
    await expect(runToEnd(await start(order, ["A-3"]))).rejects.toThrow("Declined");
    expect(shipping.calls).toEqual([]);
  });
});

describe("approval", () => {
  test("takes a decision that comes just in time, after an eviction", async () => {
    const asking = mockStep(askManager);
    const run = await start(approval, ["E-1"]);
    await advanceTime("2 days 23 hours");
    await evictRun(run);
    await decision.resume("approval:E-1", { approved: false, comment: "Too dear" });
    expect(await run.returnValue).toEqual({ outcome: "rejected", comment: "Too dear" });
    expect(asking.calls).toEqual([["E-1", "approval:E-1"]]);
  });

  test("refuses a malformed decision, and expires without a good one", async () => {
    const run = await start(approval, ["E-2"]);
    const { token } = await waitForHook(run);
    await expect(decision.resume(token, { approved: "yes" })).rejects.toThrow("approved");
    expect(await runToEnd(run)).toEqual({ outcome: "expired" });
  });
});

describe("payment", () => {
  const sign = (body, secret = "test-secret") => createHmac("sha256", secret).update(body).digest("hex");
  const eventFor = (invoiceId) => JSON.stringify({ invoiceId, cents: 999 });

  test("only a signed event for this invoice settles it", async () => {
    const run = await start(payment, ["I-1"]);
    const url = `https://shop.test/.well-known/workflow/v1/webhook/${(await waitForHook(run)).token}`;
    const post = async (body, signature) => {
      const headers = signature ? { "x-signature": signature } : {};
      return (await exports.default.fetch(url, { method: "POST", body, headers })).status;
    };
    const event = eventFor("I-1");

    expect(await post(event)).toBe(401);
    expect(await post(event, "not hex")).toBe(401);
    expect(await post(event, sign(event, "another secret"))).toBe(401);
    expect(await post(event.replace("999", "1"), sign(event))).toBe(401);
    expect(await post("not JSON", sign("not JSON"))).toBe(422);
    expect(await post(eventFor("I-2"), sign(eventFor("I-2")))).toBe(422);
    expect(await run.status).toBe("running");

    expect(await post(event, sign(event))).toBe(204);
    expect(await run.returnValue).toEqual({ invoiceId: "I-1", status: "paid", cents: 999 });
  });

  test("gives up after a week", async () => {
    expect(await runToEnd(await start(payment, ["I-3"]))).toEqual({ invoiceId: "I-3", status: "unpaid" });
  });
});

test("progress streams each page once, in order", async () => {
  const run = await start(progress, [3]);
  await waitForSleep(run);
  await evictRun(run);
  expect(await runToEnd(run)).toEqual({ rows: 306 });
  expect((await Array.fromAsync(run.readable)).map(({ page }) => page)).toEqual([1, 2, 3]);
});

describe("healthCheck", () => {
  const url = "https://shop.test/health";

  test("alerts on each change, goes on past continueAsNew on a short log, and stops through its hook", async () => {
    setAlwaysReplay(false);
    const probing = mockStep(probe).runs(() => ![3, 4].includes(probing.calls.length));
    const alerting = mockStep(alert);
    const run = await start(healthCheck, [url, "1 hour"]);
    await advanceTime("104 hours");
    const { data: steps } = await (await getWorld()).steps.list({ runId: run.runId });
    expect(steps).toHaveLength(5);

    await resumeHook(`health:${url}`, undefined);
    expect(await run.returnValue).toEqual({ checks: 105, isUp: true });
    expect(alerting.calls.map(([, isUp]) => isUp)).toEqual([false, true]);
  });

  test("a probe is up only for a good answer", async () => {
    const fetching = vi.spyOn(globalThis, "fetch");
    fetching.mockResolvedValueOnce(new Response("fine"));
    fetching.mockResolvedValueOnce(new Response("", { status: 503 }));
    fetching.mockRejectedValueOnce(new Error("Refused"));
    expect([await probe(url), await probe(url), await probe(url)]).toEqual([true, false, false]);
    fetching.mockRestore();
  });
});
