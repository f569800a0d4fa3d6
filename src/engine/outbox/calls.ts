// The calls themselves. The run may change in any way while one is out, so each looks again before it records.
import { WorkflowRunNotFoundError } from "../../codec/errors.ts";
import type { Value } from "../../journal/entries.ts";
import { followerKey } from "../../journal/signals.ts";
import { type Following, isHeld, isOver, isUnconfirmed, owesOthers } from "../../journal/state.ts";
import { runSummary } from "../../journal/views.ts";
import { failureOf } from "../failure.ts";
import { type ExchangePorts, exchange } from "../flow/exchange.ts";
import type { Host } from "../host.ts";
import type { RunStorage } from "../storage/run-storage.ts";
import { claimToken } from "./claims.ts";
import { homeOf } from "./home.ts";
import { notifyWatcher, watchRun } from "./joins.ts";

/** No request to create a run is on its way for longer. */
const CREATION_MS = 60_000;

export interface CallPorts extends Pick<Host, "index">, ExchangePorts {
  storage: Pick<RunStorage, "meta" | "changeMeta" | "noteReported" | "commit" | "isDestroyed">;
}

export interface Call {
  /** The same each time that this call is owed. */
  name: string;
  make(): Promise<void>;
}

/** What some workflow's code is waiting for. */
export function* promptCalls(ports: CallPorts): Generator<Call> {
  const { state } = ports.loop;
  for (const follower of state.signals.owed) {
    yield { name: `abort ${followerKey(follower)}`, make: () => forwardAbort(ports, follower) };
  }
  for (const queue of state.tickets.owed.keys()) yield { name: queue, make: () => exchange(ports, queue) };
  if (isOver(state)) return;
  for (const box of state.claiming) yield { name: `claim ${box.seq} ${box.claim}`, make: () => claimToken(ports, box) };
  for (const join of state.joining) yield { name: `watch ${join.seq}`, make: () => watchRun(ports, join) };
}

/** What tells of the run's end. */
export function* finalCalls(ports: CallPorts): Generator<Call> {
  const { state } = ports.loop;
  if (!isOver(state)) return;
  for (const watcher of state.watchers.values()) {
    yield { name: watcher.waitId, make: () => notifyWatcher(ports, watcher) };
  }
}

export async function report({ loop, storage, index }: CallPorts): Promise<void> {
  const { state } = loop;
  const { header, indexSeq } = state;
  const version = header.idBase + indexSeq;
  const home = homeOf({ loop, storage });
  if (state.deleted) {
    await index.remove(header.runId, version, home);
  } else {
    const live = [...state.mailboxes.values()].filter((mailbox) => isHeld(state, mailbox, loop.clock.now()));
    const newTokens = live
      .filter(({ spec, claim }) => !spec.custom && claim > storage.meta.reported)
      .map(({ spec, claim }) => ({ token: spec.token, claim: header.idBase + claim }));
    const liveClaims = live.map(({ claim }) => header.idBase + claim);
    const owes = state.ended !== undefined && owesOthers(state);
    const failure = failureOf(loop);
    const summary = { ...runSummary(state), ...(failure && { failure }) };
    await index.report({ summary, version, owesOthers: owes, newTokens, liveClaims }, home);
  }
  if (indexSeq > storage.meta.reported) storage.noteReported(indexSeq);
}

async function forwardAbort({ loop, connect }: CallPorts, follower: Following): Promise<void> {
  const { runId, alias, id } = follower;
  const { at, value } = loop.log.read(loop.state.signals.aborts.get(id) ?? 0);
  try {
    await connect(runId)("abort", { id: alias, reason: loop.log.load(value as Value), key: alias, defer: true });
  } catch (error) {
    const mayYetExist = isUnconfirmed(loop.state, follower) && loop.clock.now() - at < CREATION_MS;
    if (mayYetExist || !WorkflowRunNotFoundError.is(error)) throw error;
  }
  if (loop.state.signals.followers.has(followerKey(follower))) loop.record({ type: "forwarded", runId, alias });
}
