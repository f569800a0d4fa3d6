// Tracing on runtimes that lack it, or where it breaks. The real spans are in test/install/spans.test.ts.
import { expect, test, vi } from "vitest";
import { contextIn, currentTraceparent } from "../../src/cloudflare/tracing/platform-tracing.ts";
import { RunTracer } from "../../src/cloudflare/tracing/run-tracer.ts";

const header = { runId: "wrun_1", workflow: "FLOW", traceparent: `00-${"a".repeat(32)}-${"b".repeat(16)}-01` };

/** With no `addLink`, as before runtimes had that. */
function fakeTracing(isTraced: boolean, broken?: string) {
  const ended: string[] = [];
  const spanNamed = (name: string) => {
    const span: any = { isTraced, spanContext: () => contextIn(header.traceparent), end: () => ended.push(name) };
    for (const method of ["setAttribute", "setAttributes", "setStatus"]) span[method] = () => span;
    if (broken) span[broken] = () => expect.fail("Tracing is broken.");
    return span;
  };
  const root = spanNamed("root");
  const tracing: any = { getActiveSpan: () => root, startSpan: spanNamed, withActiveSpan: (_, action) => action() };
  return { tracing, ended };
}

async function runOneStep(tracing): Promise<void> {
  const tracer = new RunTracer(tracing);
  const result = Promise.resolve("result");
  const run = vi.fn(() => result);
  tracer.wake({ header } as any);
  expect(tracer.attempt({ stepId: "step_1", number: 1 } as any, { name: "ship", run } as any, undefined)).toBe(result);
  await result;
  tracer.note(header as any, { event: "run_ended", ending: { status: "completed" }, value: undefined });
  tracer.rest();
  expect(run).toHaveBeenCalledOnce();
}

test("a step runs once where there is no tracing", () => runOneStep(undefined));

test.each([
  [false, [], undefined],
  [true, ["step ship", "workflow FLOW"], header.traceparent],
])("an invocation whose isTraced is %s gets the spans %j", async (isTraced, spans, traceparent) => {
  const { tracing, ended } = fakeTracing(isTraced);
  await runOneStep(tracing);
  expect([ended, currentTraceparent(tracing)]).toEqual([spans, traceparent]);
});

test.each(["setAttributes", "setAttribute", "end"])(
  "a step runs once where %s throws, with one warning",
  async (method) => {
    using warn = vi.spyOn(console, "warn").mockImplementation(() => {});
    await runOneStep(fakeTracing(true, method).tracing);
    expect(warn).toHaveBeenCalledOnce();
  },
);

test("past 100 attempts under one span of a run, only those that fail have spans", async () => {
  const { tracing, ended } = fakeTracing(true);
  const tracer = new RunTracer(tracing);
  const run = vi.fn(async () => "result");
  tracer.wake({ header } as any);
  for (let at = 0; at < 150; at++) await tracer.attempt({ stepId: `${at}` } as any, { name: "ship", run } as any, "");
  tracer.note(header as any, { event: "attempt_failed", stepId: "150", stepName: "late", attempt: 1, error: "no" });
  expect(ended).toEqual([...Array(100).fill("step ship"), "step late"]);
  expect(run).toHaveBeenCalledTimes(150);
});
