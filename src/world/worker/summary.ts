// What the index knows of a World's run.
import { isError, messageOf } from "../../codec/errors.ts";
import { firstLine } from "../../engine/failure.ts";
import type { FailureSummary } from "../../journal/failure-group.ts";
import type { RunSummary } from "../../journal/views.ts";
import type { Core } from "./core.ts";
import { expiryOf, type Run, STALLED_AFTER_FAILURES } from "./state.ts";
import { parsePayload } from "./values.ts";

type Source = Pick<Core, "state" | "log">;

/** The runtime wraps the last error of a step that has used up its retries. */
function errorAt({ log }: Source, slot: number | undefined): { name: string; message: string } | undefined {
  try {
    const stored = slot === undefined ? undefined : log.event(slot).payloads?.error;
    if (stored === undefined) return undefined;
    const thrown = parsePayload(log.load(stored));
    const cause = isError(thrown) && /^Step "/.test(thrown.message) ? (thrown.cause ?? thrown) : thrown;
    return isError(cause) ? cause : { name: "Error", message: typeof cause === "string" ? cause : "" };
  } catch (error) {
    return { name: "Error", message: `[Not shown: ${messageOf(error)}]` };
  }
}

/** The step at fault is the last that failed, if the run's error quotes its error. */
function failureOf(source: Source, run: Run): FailureSummary {
  const { name = "Error", message = "" } = errorAt(source, run.slots.ended) ?? {};
  const failed = [...source.state.steps.values()].filter(({ status }) => status === "failed");
  const last = failed.sort((a, b) => (b.slots.error ?? 0) - (a.slots.error ?? 0))[0];
  const own = errorAt(source, last?.slots.error);
  const stepName = own && message.includes(own.message) ? last?.stepName : undefined;
  return { name: firstLine(String(name)) || "Error", message: firstLine(message) || undefined, stepName };
}

export function briefOf({ state }: Source, run: Run): RunSummary {
  const { runId, workflowName, status, attributes, createdAt, startedAt, completedAt, updatedAt } = run;
  const { reason = "", since = 0, failures = 0 } = state.outage ?? {};
  const stalled = failures >= STALLED_AFTER_FAILURES ? { reason, since } : undefined;
  const times = { createdAt, startedAt, completedAt, updatedAt, expiresAt: expiryOf(state) };
  return { runId, workflowName, style: "world", status, paused: false, stalled, attributes, ...times };
}

export function summaryOf(source: Source, run: Run): RunSummary {
  return { ...briefOf(source, run), ...(run.status === "failed" && { failure: failureOf(source, run) }) };
}
