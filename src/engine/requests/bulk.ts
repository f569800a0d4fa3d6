// One run's part in a bulk job. The index lags, so the run itself checks the filter, in the same turn in which it acts.
import { EntityConflictError } from "../../codec/errors.ts";
import { matchesFilter } from "../../journal/filter.ts";
import { runSummary } from "../../journal/views.ts";
import { failureOf, retryPointOf } from "../failure.ts";
import type { BulkRequest } from "../protocol.ts";
import { controlHandlers } from "./control.ts";
import type { Handlers, Target } from "./handlers.ts";
import { upgradeHandlers } from "./upgrade.ts";

type Subject = Target<"lifecycle" | "runner" | "attempts" | "places" | "pinning" | "waiters">;

async function retry({ loop, lifecycle, runner, pinning }: Subject, { key, upgrade }: BulkRequest): Promise<void> {
  if (loop.state.ops.some((op) => op.kind === "step" && op.rollback)) {
    throw new EntityConflictError("Its steps have been rolled back, so their results no longer hold. Restart it.");
  }
  lifecycle.restart(retryPointOf(loop), key);
  const isMoving = upgrade === true && pinning.isBehind;
  if (isMoving) runner.tryNewest();
  loop.attendToTimers();
  // The wish to move is only in memory, so it cannot wait for the alarm.
  await loop.react({ defer: !isMoving });
}

const ACTIONS: Record<BulkRequest["action"], (subject: Subject, request: BulkRequest) => unknown> = {
  cancel: (subject, { key }) => controlHandlers.cancel(subject, { key, reason: `Bulk job ${key}`, defer: true }),
  restart: (subject, { key }) => controlHandlers.restart(subject, { key, defer: true }),
  retry,
  upgrade: (subject, { key }) => upgradeHandlers.upgrade(subject, { key }),
  delete: (subject, { key }) => controlHandlers.delete(subject, { key }),
};

export const bulkHandlers: Handlers<"bulk", Subject> = {
  async bulk(subject, request) {
    const { action, filter, beganAt } = request;
    const { state } = subject.loop;
    // An upgrade leaves no key in the log, and takes the run out of a filter by version.
    if (action === "upgrade" && !state.ended && !subject.pinning.isBehind) return "done";
    // A later restart takes the key of an earlier one out of the log.
    const isRestarted = (action === "restart" || action === "retry") && (state.restartedAt ?? 0) >= beganAt;
    const failure = (filter.error ?? filter.failedStep) === undefined ? undefined : failureOf(subject.loop);
    if (isRestarted || !matchesFilter({ ...runSummary(state), failure }, filter)) return "skipped";
    await ACTIONS[action](subject, request);
    return "done";
  },
};
