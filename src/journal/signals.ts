// The part of the fold that says which other runs are owed an abort.
import type { Entry, EntryOf, Follower, Forwarding } from "./entries.ts";
import type { RunState } from "./state.ts";

export const followerKey = ({ runId, alias }: Follower): string => `${runId} ${alias}`;

export function noteAbort({ signals }: RunState, { id, seq }: EntryOf<"aborted" | "raised">): void {
  if (signals.aborts.has(id)) return;
  signals.aborts.set(id, seq);
  for (const follower of signals.followers.values()) if (follower.id === id) signals.owed.add(follower);
}

/** A run that has ended needs no abort. */
export function forgetFollower({ signals: { followers, owed } }: RunState, runId: string): void {
  for (const [key, follower] of followers) if (follower.runId === runId && !owed.has(follower)) followers.delete(key);
}

export function applyForwarding(state: RunState, entry: Entry & Forwarding): void {
  if (entry.type === "raised") {
    noteAbort(state, entry);
    return;
  }
  const { aborts, followers, owed } = state.signals;
  const key = followerKey(entry);
  const known = followers.get(key);
  if (entry.type === "follower" && !known) {
    const follower = { id: entry.id, runId: entry.runId, alias: entry.alias, step: entry.step };
    followers.set(key, follower);
    if (aborts.has(entry.id)) owed.add(follower);
  } else if (entry.type === "forwarded" && known) {
    followers.delete(key);
    owed.delete(known);
    if (state.ended && owed.size === 0) state.indexSeq = entry.seq;
  }
}
