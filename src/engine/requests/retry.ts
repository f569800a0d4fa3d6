// Takes a failed run back to what failed it. No step that succeeded runs again, unless the request is forced.
import { EntityConflictError, WorkflowRunNotFoundError } from "../../codec/errors.ts";
import type { Encoded } from "../../codec/value.ts";
import type { EntryOf, Fact } from "../../journal/entries.ts";
import { partId } from "../../journal/ids.ts";
import { rewindFailures, stepsCutShort } from "../../journal/rewind.ts";
import type { Op } from "../../journal/state.ts";
import { lastFailedStep, opsAtFault } from "../failure.ts";
import type { BulkRequest } from "../protocol.ts";
import type { Target } from "./handlers.ts";

type Subject = Target<"lifecycle" | "runner" | "pinning" | "host">;

/** A parent that went on before its child would only fail again. This waits, so check the run's state after it. */
export async function requireChildRetried({ loop, host }: Subject): Promise<void> {
  const [culprit] = opsAtFault(loop);
  if (culprit?.kind !== "join") return;
  const child = await host
    .connect(culprit.name)("describe", {})
    .catch((error) => (WorkflowRunNotFoundError.is(error) ? { status: "deleted" } : Promise.reject(error)));
  if (!["failed", "cancelled", "deleted"].includes(child.status)) return;
  throw new EntityConflictError(
    `It waited for run ${culprit.name}, which is still ${child.status}. Retry that run first, or restart this one.`,
  );
}

/** A replay gives what it gave before, unless the code has changed. Without versions, that cannot be told. */
function refuseIdleReplay({ loop, pinning }: Subject): void {
  const { header, version } = loop.state;
  const caught = version === undefined || pinning.isBehind ? undefined : lastFailedStep(loop);
  if (!caught) return;
  throw new EntityConflictError(
    `Its own code threw, and would again. Restart it from step "${caught.name}" (${partId("step", header, caught.seq)}), ` +
      "whose failure it caught and went on from, or deploy a fix and retry with upgrade.",
  );
}

/** Nothing tells a refund in a `catch` from a notice, or from a payment in another branch. */
function refuseLaterWork({ loop }: Subject, atFault: Op[], horizon: number): void {
  const failed = new Set(atFault);
  const hasActed = (op: Op): boolean =>
    op.kind === "step" ? op.attempt > 0 : op.kind === "hook" && op.payloads.length > 0;
  const [first, ...more] = loop.state.ops.filter((op) => op.seq >= horizon && !failed.has(op) && hasActed(op));
  if (!first) return;
  const work = `${first.kind === "step" ? "Step" : "Hook"} "${first.name}"${more.length > 0 ? ` and ${more.length} more` : ""}`;
  throw new EntityConflictError(
    `${work} ran after the failure. A retry could repeat that, or build on steps that it undid. ` +
      "Force the retry if both are safe, or else restart the run.",
  );
}

/** A step with retries has agreed to run again after an interruption, and one without has not. */
function refuseUnknownOutcomes({ loop: { state, log }, host }: Subject): void {
  const program = host.programFor(state.header, state.version) ?? host.programFor(state.header);
  const step = stepsCutShort(state).find(({ name, seq }) =>
    program?.isAtMostOnce?.(name, (log.read(seq) as EntryOf<"step">).config),
  );
  if (!step) return;
  throw new EntityConflictError(
    `Step "${step.name}" (${partId("step", state.header, step.seq)}) has no retries, and was under way when the run ` +
      "failed, so it may have had its effect. Force the retry to run it again.",
  );
}

/** A class's events that no wait keeps. Their senders were told that they had arrived, and will not send them again. */
function untakenEvents({ loop: { state, log } }: Subject, horizon: number): { fact: Fact; value?: Encoded }[] {
  const givenBack = state.ops.flatMap((op) => {
    if (op.kind !== "wait" || op.event === undefined || op.seq < horizon || op.endSeq === undefined) return [];
    const end = log.read(op.endSeq);
    return end.type === "done" && end.event ? [{ name: op.event, seq: end.event.seq, entry: end }] : [];
  });
  const waiting = [...state.inbox].flatMap(([name, seqs]) => seqs.map((seq) => ({ name, seq, entry: log.read(seq) })));
  return [...givenBack, ...waiting]
    .sort((a, b) => a.seq - b.seq)
    .map(({ name, entry }) => ({ fact: { type: "event", name, key: entry.key }, value: log.load(entry.value) }));
}

export async function retry(subject: Subject, { key, upgrade, force }: BulkRequest): Promise<void> {
  const { loop, lifecycle, runner, pinning } = subject;
  if (loop.state.ops.some((op) => op.kind === "step" && op.rollback)) {
    throw new EntityConflictError("Its steps have been rolled back, so their results no longer hold. Restart it.");
  }
  const atFault = opsAtFault(loop);
  const rewind = rewindFailures(loop.state, atFault);
  if (atFault.length === 0) refuseIdleReplay(subject);
  if (!force) {
    refuseLaterWork(subject, atFault, rewind.horizon);
    refuseUnknownOutcomes(subject);
  }
  const events = untakenEvents(subject, rewind.horizon);
  lifecycle.rewind(rewind, key, () => {
    for (const { fact, value } of events) loop.record(fact, value);
  });
  const isMoving = upgrade === true && pinning.isBehind;
  if (isMoving) runner.tryNewest();
  loop.attendToTimers();
  // The wish to move is only in memory, so it cannot wait for the alarm.
  await loop.react({ defer: !isMoving });
}
