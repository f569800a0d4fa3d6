// A run as the code in it sees it.
import { FatalError } from "../codec/errors.ts";
import { applyAttributeChanges } from "../codec/names.ts";
import { followerKey } from "../journal/signals.ts";
import { isOver } from "../journal/state.ts";
import type { Budget } from "./budget.ts";
import type { Host } from "./host.ts";
import type { Loop } from "./loop.ts";
import type { RunContext, RunSignals, RunStreams } from "./program.ts";
import type { LocalEnds } from "./storage/local-ends.ts";
import type { RunStorage } from "./storage/run-storage.ts";
import type { Waiters } from "./waiters.ts";

const PAGE_CHUNKS = 1000;

export interface ContextPorts {
  loop: Loop;
  storage: Pick<RunStorage, "streams" | "commitOrLeave" | "sync">;
  ends: LocalEnds;
  budget: Pick<Budget, "countSubrequest" | "reserveSubrequest" | "nextRefill">;
  waiters: Pick<Waiters, "whenever">;
  connect: Host["connect"];
}

export const lostSink = (): Error =>
  new FatalError(
    "This WritableStream has failed, or has left memory with the step that made it, as it does in a sleep or a crash. " +
      "Open it in the step that writes to it, or write to getWritable().",
  );

function streamsOf({ loop, storage, ends, waiters }: ContextPorts): RunStreams {
  const { streams } = storage;
  return {
    accepts(name) {
      if (streams.isClosed(name) || isOver(loop.state)) return false;
      if (ends.isLost(name)) throw lostSink();
      return true;
    },
    append: (name, chunk) => streams.append(name, chunk),
    write(name, chunk) {
      // Waiting for the first chunk lets it out even if the writer never yields between chunks.
      const isFirst = streams.isIdle;
      streams.append(name, chunk);
      ends.noteChunk(name);
      if (!isFirst && !streams.isBacklogged) return undefined;
      storage.commitOrLeave();
      return storage.sync();
    },
    close: (name, error) => streams.close(name, error),
    isClosed: (name) => streams.isClosed(name),
    async read(name, from) {
      await waiters.whenever(() => streams.info(name).length > from || streams.info(name).closed || isOver(loop.state));
      return streams.read(name, from, PAGE_CHUNKS);
    },
    attach: (name, source) => ends.attach(name, source),
    share: (name) => ends.share(name),
  };
}

function signalsOf({ loop }: ContextPorts): RunSignals {
  return {
    deliver(id, reason) {
      if (isOver(loop.state)) return;
      loop.record({ type: "aborted", id }, reason);
      loop.wake();
    },
    raise(id, reason) {
      const { aborts, followers } = loop.state.signals;
      if (isOver(loop.state) || aborts.has(id) || !followers.values().some((each) => each.id === id)) return;
      loop.record({ type: "raised", id }, reason());
      loop.wake();
    },
    addFollower(id, follower, step) {
      if (isOver(loop.state) || loop.state.signals.followers.has(followerKey(follower))) return;
      loop.record({ type: "follower", id, step, ...follower });
      loop.wake();
    },
  };
}

export function contextOf(ports: ContextPorts): RunContext {
  const { loop, storage, budget, connect } = ports;
  return {
    get state() {
      return loop.state;
    },
    clock: loop.clock,
    streams: streamsOf(ports),
    signals: signalsOf(ports),
    call: (method, request) => connect(loop.state.header.runId)(method, { ...request, isLocal: true }),
    announce: (notice) => loop.announce(notice),
    detach: (task) => loop.detach(task),
    setAttributes(changes, op) {
      // For its refusal, which must come before the entry does.
      applyAttributeChanges(loop.state.attributes, changes);
      loop.record({ type: "attributes", changes, op });
      if (op !== undefined) storage.commitOrLeave();
    },
    countSubrequest: () => budget.countSubrequest(),
    reserveSubrequest: () => budget.reserveSubrequest(),
    refill: () => budget.nextRefill(),
  };
}
