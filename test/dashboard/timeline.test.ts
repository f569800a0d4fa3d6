import * as fc from "fast-check";
import { expect, test } from "vitest";
import { formatDuration, splitName } from "../../src/dashboard/ui/format.ts";
import { Axis } from "../../src/dashboard/ui/run/axis.ts";
import { numberRepeats, rowsOf } from "../../src/dashboard/ui/run/groups.ts";
import { History } from "../../src/dashboard/ui/run/history.ts";

const DAY = 86_400_000;

function historyOf(...events: [at: number, eventType: string, correlationId?: string, eventData?: object][]) {
  const history = new History();
  for (const [at, eventType, correlationId, eventData = {}] of events) {
    history.add({
      eventId: `e${at}`,
      createdAt: new Date(at).toISOString(),
      eventType,
      correlationId,
      eventData,
    } as any);
  }
  return history;
}

test("a step has a bar for each attempt, and one that the run's end cut short is cancelled", () => {
  const { spans, open, moments } = historyOf(
    [0, "step_created", "a", { stepName: "step//./order//charge" }],
    [0, "step_started", "a"],
    [5, "step_retrying", "a"],
    [9, "step_started", "a"],
    [12, "run_cancelled"],
  );
  const attempts = [
    { start: 0, end: 5, status: "failed" },
    { start: 9, end: 12, status: "cancelled" },
  ];
  expect(spans).toMatchObject([{ name: "charge", status: "cancelled", end: 12, attempts }]);
  expect([open.size, moments.map(({ running }) => running)]).toEqual([0, [0, 1, 0, 1, 0]]);
});

test("a hook that lost its token has one failed span, whether or not it ever held it", () => {
  const { spans, open } = historyOf(
    [0, "hook_created", "held", { token: "a" }],
    [1, "hook_conflict", "refused", { token: "b", isWebhook: true }],
    [2, "hook_conflict", "held", { token: "a" }],
  );
  expect(spans).toMatchObject([
    { kind: "hook", name: "a", status: "failed", start: 0, end: 2 },
    { kind: "webhook", name: "b", status: "failed", start: 1, end: 1 },
  ]);
  expect(open.size).toBe(0);
});

test("payloads find their hook by token, and waits of each kind are told apart", () => {
  const { spans } = historyOf(
    [0, "hook_created", "h", { token: "t" }],
    [1, "hook_received", undefined, { token: "t" }],
    [2, "wait_created", "w", { stepName: "pay", eventName: "paid", count: 2 }],
    [3, "wait_completed", "w", { timedOut: true }],
    [4, "hook_received", undefined, { eventName: "paid" }],
    [5, "wait_created", "c", { childRunId: "wrun_1" }],
    [6, "wait_created", "s", { resumeAt: new Date(DAY).toISOString() }],
  );
  expect(spans).toMatchObject([
    { kind: "hook", status: "waiting", arrivals: [1] },
    { kind: "wait", status: "failed", name: "pay #2" },
    { kind: "event", status: "completed", name: "paid" },
    { kind: "child", name: "wrun_1" },
    { kind: "sleep", dueAt: DAY },
  ]);
});

test("a child is one span, which ends as the child did", () => {
  const started = (id: string): any[] => [
    [0, "step_created", `step_${id}`, { stepName: "step//perdure//start", workflowName: `workflow//./a//${id}` }],
    [0, "step_started", `step_${id}`],
    [1, "step_completed", `step_${id}`, { childRunId: id }],
  ];
  const history = historyOf(
    ...["awaited", "abandoned", "free"].flatMap(started),
    ...["awaited", "abandoned", "gone"].map((id): any => [2, "wait_created", `wait_${id}`, { childRunId: id }]),
    [5, "wait_completed", "wait_awaited", { childRunId: "awaited", childStatus: "failed" }],
    [6, "wait_completed", "wait_gone", { childRunId: "gone", childStatus: "deleted" }],
  );
  expect([...history.open.values()]).toMatchObject([{ name: "abandoned", status: "waiting" }]);
  history.add({ eventType: "run_completed", createdAt: new Date(7).toISOString(), eventData: {} } as any);
  const completedAt = new Date(9).toISOString();
  history.describeChild({ runId: "free", workflowName: "free", status: "cancelled", completedAt } as any);
  expect(history.spans.map(({ kind, name, status, end }) => `${kind} ${name} ${status} ${end}`)).toEqual([
    "child awaited failed 5",
    "child abandoned started 7",
    "child free cancelled 9",
    "child gone failed 6",
  ]);
  expect(history.open.size).toBe(0);
});

test("repeats are grouped across a loop, whatever counter or id is in their names", () => {
  const lap = (n: number) => [
    `step//./a//load`,
    `step//./a//phase${n}`,
    `page-${n * 500}`,
    `mail ${crypto.randomUUID()}`,
  ];
  const names = [1, 2, 3, 4].flatMap(lap);
  const { spans } = historyOf(...names.map((stepName, at): any => [at, "step_created", `s${at}`, { stepName }]));
  const named = (opened: string[]) => rowsOf(spans, new Set(opened)).map((row: any) => (row.group ?? row.span).name);
  expect(named([])).toEqual(["load", "phase1", "page-*", "mail *", "phase2", "phase3", "phase4"]);
  expect(named(["group-s2"]).slice(2, 5)).toEqual(["page-*", "page-500", "page-1000"]);
  expect([spans[0], spans[1], spans[12]].map((span) => numberRepeats(spans).get(span))).toEqual([1, undefined, 4]);
});

test("folding keeps the steps around a long sleep visible, but never folds a long step", () => {
  const moments = [0, 1000, DAY].map((at) => ({ at, running: at === 1000 ? 0 : 1 }));
  expect(new Axis(moments, DAY + 1000, true).placeOf(1000)).toBeGreaterThan(0.4);
  expect(new Axis(moments, DAY + 1000, false).placeOf(1000)).toBeLessThan(0.001);
  expect(new Axis([{ at: 0, running: 1 }], DAY, true).folds).toEqual([]);
});

test("any axis keeps times in order, within bounds, and can be read back", () => {
  const gaps = fc.array(fc.tuple(fc.oneof(fc.nat(50), fc.nat(30 * DAY)), fc.nat(1)), { minLength: 1 });
  const property = fc.property(gaps, fc.boolean(), (list, isFolded) => {
    let end = 0;
    const moments = list.map(([gap, running]) => {
      end += gap;
      return { at: end, running };
    });
    const axis = new Axis(moments, end, isFolded);
    const places = [0, ...moments.map(({ at }) => axis.placeOf(at)), 1];
    expect(places).toEqual(places.toSorted((a, b) => a - b));
    for (const { at } of moments) expect(axis.timeAt(axis.placeOf(at))).toBeCloseTo(at, 0);
  });
  return fc.assert(property, { seed: 1, numRuns: 200 });
});

test("durations and names are short", () => {
  const durations = [-3, 840, 2400, 61_000, 3_600_000, 3 * DAY + 59_000, DAY + 7_260_000].map(formatDuration);
  expect(durations).toEqual(["0ms", "840ms", "2.4s", "1m 1s", "1h", "3d", "1d 2h"]);
  const names = ["workflow//./src/order//default", "step//./a//outer/inner", "fetch https://a.test//b"];
  expect(names.map((id) => splitName(id).name)).toEqual(["order", "inner", names[2]]);
});
