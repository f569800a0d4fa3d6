import { fromBase64 } from "../codec/bytes.ts";
import { invalid } from "../codec/errors.ts";
import { FORMAT_VERSION } from "../journal/entries.ts";
import type { Host } from "./host.ts";
import type { History } from "./protocol.ts";
import { Run } from "./run.ts";
import { MemoryStore } from "./storage/memory-store.ts";

const never = (): Promise<never> => new Promise(() => {});

/** What a history says of its own course, as opposed to what its code did. A check starts from the code alone. */
const IGNORED = ["ended", "stalled", "unstalled", "paused", "resumed", "queued", "answered", "vacated"];

function storeOf({ entries, blobs }: History): MemoryStore {
  const store = new MemoryStore();
  for (const entry of entries.filter(({ type }) => !IGNORED.includes(type))) {
    const unlimited = entry.type === "created" ? { ...entry, header: { ...entry.header, limits: undefined } } : entry;
    store.appendRow(entry.seq, JSON.stringify([unlimited]));
  }
  for (const [key, bytes] of Object.entries(blobs)) store.putBlob(0, { key: Number(key), bytes: fromBase64(bytes) });
  return store;
}

/**
 * Replays a history against the code in this build, and gives the reason why its run would stall, if it would.
 * No step runs and nothing leaves the isolate. Code that may do I/O is only checked for being registered.
 */
export async function checkHistory(real: Host, history: History): Promise<{ reason?: string }> {
  if (!(history.format <= FORMAT_VERSION) || history.entries[0]?.type !== "created") {
    throw invalid(`This is not a run's history in a format up to ${FORMAT_VERSION}. Save it again from the run.`);
  }
  const { promise, resolve, reject } = Promise.withResolvers<{ reason?: string }>();
  const host: Host = {
    ...real,
    store: storeOf(history),
    settings: { ...real.settings, alwaysReplay: false, maxConcurrentSteps: 0 },
    index: { report: never, remove: never, claim: never },
    connect: () => never,
    notify: (_, notice) => notice.event === "run_stalled" && resolve({ reason: notice.reason }),
    detach: (task) => real.detach(() => task().catch(reject)),
    crash: reject,
    observe: undefined,
  };
  const run = new Run(host, undefined);
  const program = run.parts.pinning.choose();
  if (program?.pure === false) return program.loadFailure ? { reason: program.loadFailure } : {};
  const { generation } = run.state;
  const { runner, waiters, lifecycle } = run.parts;
  if (!run.state.started) runner.start();
  run.wake();
  const isSettled = (): boolean =>
    run.state.generation > generation || (!run.isTurning && !runner.execution?.isBusyOutside);
  const settled = waiters.until(isSettled, Number.POSITIVE_INFINITY);
  try {
    return await Promise.race([promise, settled.then(() => ({}))]);
  } finally {
    runner.halt();
    lifecycle.expire();
  }
}
