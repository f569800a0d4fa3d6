import type { Entry } from "./entries.ts";
import type { Op, RunState } from "./state.ts";

/** The first entry that a restart from the very beginning discards. */
export function firstDiscardable(state: RunState): number {
  return state.started ? state.started.seq + 1 : (state.ended?.seq ?? state.lastSeq + 1);
}

/**
 * Which entries from `cut` on outlive a restart there: what became of the operations begun before it, so that a
 * parallel step keeps its result and a hook its payloads, and what is owed to other runs.
 */
function survivesRestart(state: RunState, cut: number): (entry: Entry) => boolean {
  const payloads = new Set(state.ops.flatMap((op) => (op.kind === "hook" && op.seq < cut ? op.payloads : [])));
  return (entry) => {
    if (entry.type === "watcher" || entry.type === "notified") return true;
    if (entry.type === "patch") return entry.version !== undefined;
    // One that came from outside will not be sent again.
    if (entry.type === "aborted") return entry.key !== undefined;
    if (entry.type === "follower") return (entry.step ?? cut) < cut;
    if (entry.type === "payload") return payloads.has(entry.seq);
    // The code disposes of a hook again if it gets that far.
    return entry.type !== "disposed" && "op" in entry && entry.op !== undefined && entry.op < cut;
  };
}

/** How a log is taken back. */
export interface Rewind {
  /** Nothing before this entry changes. */
  cut: number;
  /** The operations from this entry on are discarded, and the code asks for them anew. */
  horizon: number;
  /** What an entry from `cut` on becomes. */
  revise(entry: Entry): Entry | undefined;
}

export function rewindTo(state: RunState, cut: number): Rewind {
  const survives = survivesRestart(state, cut);
  return { cut, horizon: cut, revise: (entry) => (survives(entry) ? entry : undefined) };
}

const QUEUEING: Entry["type"][] = ["queued", "answered", "vacated"];
const OUTCOMES: Entry["type"][] = ["attempt", "retry", "watching", "done", "failed"];

/** A wait needs a new deadline and a hook a new claim, so those are asked for anew. */
const horizonOf = ({ kind, seq, endSeq = seq }: Op): number => (kind === "step" || kind === "join" ? endSeq : seq);

export const stepsCutShort = ({ open }: RunState): Op[] => [...open].filter((op) => op.kind === "step" && op.running);

/**
 * Opens the operations that failed again, and the steps that the run's end cut short, as if they had never been tried. All
 * that the code asked for before it saw the first failure is kept, with its result.
 */
export function rewindFailures(state: RunState, failed: Op[]): Rewind {
  const end = state.ended?.seq ?? state.lastSeq;
  const unsettled = [...failed, ...stepsCutShort(state)];
  const cut = unsettled.reduce((first, op) => Math.min(first, op.seq), end);
  const horizon = failed.reduce((first, op) => Math.min(first, horizonOf(op)), end);
  const reopened = new Set(unsettled.map(({ seq }) => seq));
  const later = rewindTo(state, horizon);
  function revise(entry: Entry): Entry | undefined {
    // A restart records each ticket again.
    if (QUEUEING.includes(entry.type)) return undefined;
    if ("op" in entry && reopened.has(entry.op ?? 0) && OUTCOMES.includes(entry.type)) return undefined;
    if (entry.seq >= horizon) return later.revise(entry);
    return entry.type === "step" && reopened.has(entry.seq) ? { ...entry, started: undefined } : entry;
  }
  return { cut, horizon, revise };
}
