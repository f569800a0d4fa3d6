// The errands themselves. The run may change in any way while one is out, so each looks again before it records.
import { HookConflictError } from "../codec/errors.ts";
import { encodeThrown } from "../codec/value.ts";
import type { HookRef, Watcher } from "../journal/entries.ts";
import { partId } from "../journal/ids.ts";
import { isHeld, isOver, type JoinOp, type Mailbox, opAt } from "../journal/state.ts";
import { runSummary } from "../journal/views.ts";
import type { Claim } from "./ports.ts";
import type { RunResult } from "./protocol.ts";
import type { Run } from "./run.ts";

const CLAIM_ROUNDS = 8;

export async function reportToIndex(run: Run): Promise<void> {
  const { host, state, meta } = run;
  const { header, indexSeq } = state;
  const version = header.idBase + indexSeq;
  if (state.deleted) {
    await host.index.remove(header.runId, version);
  } else {
    const live = [...state.mailboxes.values()].filter((mailbox) => isHeld(state, mailbox, host.clock.now()));
    const newTokens = live
      .filter(({ spec, claim }) => !spec.custom && claim > meta.reported)
      .map(({ spec, claim }) => ({ token: spec.token, claim: header.idBase + claim }));
    const liveClaims = live.map(({ claim }) => header.idBase + claim);
    const owesOthers = state.ended !== undefined && state.watchers.size > 0;
    await host.index.report({ summary: runSummary(state), version, owesOthers, newTokens, liveClaims });
  }
  if (indexSeq <= run.meta.reported || run.errands.hasDestroyed) return;
  // A deleted run's storage is about to go, so this is not worth a row.
  if (run.state.deleted) run.meta = { ...run.meta, reported: indexSeq };
  else run.saveMeta({ reported: indexSeq });
}

interface Contest {
  lostTo?: string;
  evicted?: HookRef;
}

/** The index only points at a run. Whether the token is taken is for that run to say. */
async function contend(run: Run, mailbox: Mailbox, isWanted: () => boolean): Promise<Contest> {
  const { header } = run.state;
  const { token, force } = mailbox.spec;
  const mine = { runId: header.runId, claim: header.idBase + mailbox.claim };
  const evictFor = force ? { runId: header.runId, hookId: partId("hook", header, mailbox.seq) } : undefined;
  let stale: Claim | undefined;
  let evicted: HookRef | undefined;
  for (let round = 0; round < CLAIM_ROUNDS && isWanted(); round++) {
    stale = await run.host.index.claim(token, mine, stale);
    const { runId, claim } = stale;
    if (runId === mine.runId && claim === mine.claim) return { evicted };
    if (runId === mine.runId || !isWanted()) continue;
    const answer = await run.host.connect(runId)("holds", { token, claim, evictFor });
    if (answer.stands) return { lostTo: runId };
    evicted = answer.evicted ?? evicted;
  }
  if (isWanted()) throw new Error("Other runs kept taking the token first.");
  return {};
}

export async function claimToken(run: Run, mailbox: Mailbox): Promise<void> {
  const { claim, hook, spec } = mailbox;
  const isWanted = (): boolean => !isOver(run.state) && run.state.claiming.has(mailbox) && mailbox.claim === claim;
  const { lostTo, evicted } = await contend(run, mailbox, isWanted);
  if (!hook || !isWanted()) return;
  if (lostTo)
    run.record(
      { type: "failed", op: hook.seq, heldBy: lostTo },
      encodeThrown(new HookConflictError(spec.token, lostTo)),
    );
  else run.record({ type: "claimed", op: hook.seq, from: evicted });
  run.drive();
}

export function resultOf(run: Run): RunResult {
  const { ended } = run.state;
  if (!ended) return {};
  const { status, errorCode, reason } = ended;
  return { ending: { status, errorCode, reason }, value: run.log.load(ended.value) };
}

/** Returns whether the join was still open. */
export function completeJoin(run: Run, seq: number, { ending, value }: RunResult): boolean {
  const op = opAt(run.state, seq);
  if (op?.kind !== "join" || op.endSeq !== undefined || isOver(run.state)) return false;
  run.record({ type: "done", op: seq, ending }, value);
  return true;
}

export async function watchRun(run: Run, { seq, name }: JoinOp): Promise<void> {
  const { header, generation, ops } = run.state;
  const since = generation > 0 ? partId("wait", header, ops[0]?.seq ?? 0) : undefined;
  const result = await run.host.connect(name)("watch", {
    runId: header.runId,
    waitId: partId("wait", header, seq),
    since,
  });
  const op = opAt(run.state, seq);
  if (result && completeJoin(run, seq, result)) run.drive();
  else if (op?.kind === "join" && run.state.joining.has(op) && !isOver(run.state))
    run.record({ type: "watching", op: seq });
}

export async function notifyWatcher(run: Run, { runId, waitId }: Watcher): Promise<void> {
  await run.host.connect(runId)("notify", { waitId, ...resultOf(run) });
  if (run.state.watchers.has(waitId) && !run.errands.hasDestroyed) run.record({ type: "notified", runId, waitId });
}
