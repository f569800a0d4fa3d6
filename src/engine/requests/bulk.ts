// One run's part in a bulk job. The index lags, so the run itself checks the filter, in the same turn in which it acts.
import { asksForFailure, matchesFilter } from "../../journal/filter.ts";
import { runSummary } from "../../journal/views.ts";
import { failureOf } from "../failure.ts";
import type { BulkRequest } from "../protocol.ts";
import { controlHandlers } from "./control.ts";
import type { Handlers, Target } from "./handlers.ts";
import { requireChildRetried, retry } from "./retry.ts";
import { upgradeHandlers } from "./upgrade.ts";

type Subject = Target<"lifecycle" | "runner" | "attempts" | "places" | "pinning" | "waiters" | "host">;

const ACTIONS: Record<BulkRequest["action"], (subject: Subject, request: BulkRequest) => unknown> = {
  cancel: (subject, { key }) => controlHandlers.cancel(subject, { key, reason: `Bulk job ${key}`, defer: true }),
  restart: (subject, { key }) => controlHandlers.restart(subject, { key, defer: true }),
  retry,
  upgrade: (subject, { key }) => upgradeHandlers.upgrade(subject, { key }),
  delete: (subject, { key }) => controlHandlers.delete(subject, { key }),
};

function isWanted({ loop }: Subject, { action, filter, beganAt }: BulkRequest): boolean {
  const { state } = loop;
  // A later restart takes the key of an earlier one out of the log.
  const isRestarted = (action === "restart" || action === "retry") && (state.restartedAt ?? 0) >= beganAt;
  const failure = asksForFailure(filter) ? failureOf(loop) : undefined;
  return !state.deleted && !isRestarted && matchesFilter({ ...runSummary(state), failure }, filter);
}

export const bulkHandlers: Handlers<"bulk", Subject> = {
  async bulk(subject, request) {
    const { action } = request;
    // An upgrade leaves no key in the log, and takes the run out of a filter by version.
    if (action === "upgrade" && !subject.loop.state.ended && !subject.pinning.isBehind) return "done";
    if (action === "retry" && isWanted(subject, request)) await requireChildRetried(subject);
    if (!isWanted(subject, request)) return "skipped";
    await ACTIONS[action](subject, request);
    return "done";
  },
};
