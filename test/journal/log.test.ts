import * as fc from "fast-check";
import { expect, test } from "vitest";
import { Log } from "../../src/engine/storage/log.ts";
import { MemoryStore } from "../../src/engine/storage/memory-store.ts";
import { eventReader } from "../../src/journal/events.ts";
import { fold } from "../../src/journal/fold.ts";
import { derivedRunId, idBaseAt, isRunId, parsePartId, partId, runIdOfPart } from "../../src/journal/ids.ts";
import { rewindTo } from "../../src/journal/rewind.ts";

const SEEDED = { seed: 20, numRuns: 100 };
const clock = { now: () => 1000 } as any;
const header = {
  runId: "wrun_01ARZ3NDEKTSV4RRFFQ69G5FAV",
  workflow: "w",
  style: "directives",
  createdAt: 1000,
  idBase: idBaseAt(Date.UTC(2030, 0)),
  requestId: "r",
  retention: { success: null, error: null },
} as const;

const value = fc.oneof(
  fc.constant(undefined),
  fc.string({ unit: "binary" }),
  fc.constant("x".repeat(30_000)),
  fc.uint8Array({ minLength: 1 }),
);
const moves = fc.array(fc.record({ kind: fc.nat(5), pick: fc.nat(), value, flush: fc.boolean() }), {
  maxLength: 60,
  size: "max",
});

/** Makes some move that is legal in the log's present state. */
function play(log: Log, { kind, pick, value }) {
  const open = [...log.state.open];
  const op = open[pick % open.length];
  if (kind === 0) return log.append({ type: "wait", name: "", until: 5 }, value);
  if (kind === 1) return log.append({ type: "hook", token: `token ${log.state.lastSeq}` }, value);
  if (kind === 2 || !op) return log.append({ type: "step", name: "s", started: true }, value);
  if (op.kind === "hook")
    return log.append(kind === 3 ? { type: "disposed", op: op.seq } : { type: "payload", token: op.name }, value);
  if (op.kind !== "step" || kind === 3) return log.append({ type: "done", op: op.seq }, value);
  const { seq, attempt, running } = op;
  return log.append(
    running ? { type: "retry", op: seq, attempt, until: 9 } : { type: "attempt", op: seq, attempt: attempt + 1 },
    value,
  );
}

function written(played) {
  const store = new MemoryStore();
  const log = new Log(store, clock);
  const values = new Map([
    [log.append({ type: "created", header, generation: 0, seed: "", attributes: {} }).seq, undefined],
  ]);
  for (const move of played) {
    values.set(play(log, move).seq, move.value);
    if (move.flush) log.flush();
  }
  log.flush();
  return { store, log, values };
}

test("a log that is opened again has the same state and values, however its entries were batched", async () => {
  const property = fc.asyncProperty(moves, async (played) => {
    const { store, log, values } = written(played);
    const reopened = new Log(store, clock);
    expect(reopened.state).toEqual(log.state);
    for (const [seq, value] of [...values].reverse()) expect(reopened.load(reopened.read(seq).value)).toEqual(value);
  });
  await fc.assert(property, SEEDED);
});

test("reading forwards and backwards from any entry gives each entry once, in order", async () => {
  const property = fc.asyncProperty(moves, fc.nat(70), async (played, from) => {
    const { log, values } = written(played);
    const seqs = [...values.keys()];
    expect([...log.forwardsFrom(from)].map(({ seq }) => seq)).toEqual(seqs.filter((seq) => seq >= from));
    expect([...log.backwardsFrom(from)].map(({ seq }) => seq)).toEqual(seqs.filter((seq) => seq <= from).reverse());
  });
  await fc.assert(property, SEEDED);
});

test("events have rising ids and positions, and every one about an operation follows its creation", async () => {
  const property = fc.asyncProperty(moves, async (played) => {
    const { log } = written(played);
    const events = [...log.forwardsFrom(1)].flatMap(eventReader(log.state));
    const ids = events.map(({ eventId }) => eventId);
    expect(ids).toEqual([...new Set(ids)].sort());
    expect(events.map(({ position }) => position)).toEqual(
      events.map(({ position }) => position).sort((a, b) => a - b),
    );
    for (const [id, trace] of Map.groupBy(events.slice(1), ({ correlationId }) => correlationId)) {
      expect(trace[0].eventType).toBe(`${id.slice(0, 4)}_created`);
    }
  });
  await fc.assert(property, SEEDED);
});

test("a restart keeps the earlier operations with their results, drops the later ones, and reuses no number", async () => {
  const property = fc.asyncProperty(moves, fc.nat(), async (played, pick) => {
    const { store, log, values } = written(played);
    const { ops, lastSeq } = log.state;
    fc.pre(ops.length > 0);
    const at = pick % ops.length;
    const results = (list) => list.map((op) => [op.seq, op.kind === "hook" ? op.payloads : op.endSeq]);
    log.rewind(rewindTo(log.state, ops[at].seq));
    expect(log.append({ type: "restarted" }).seq).toBe(lastSeq + 1);
    log.flush();
    const reopened = new Log(store, clock);
    expect(results(reopened.state.ops)).toEqual(results(ops.slice(0, at)));
    for (const entry of reopened.forwardsFrom(1)) expect(reopened.load(entry.value)).toEqual(values.get(entry.seq));
  });
  await fc.assert(property, SEEDED);
});

test.each([
  [{ type: "done", op: 7, seq: 3 }, /no open operation/],
  [{ type: "claimed", op: 2, seq: 3 }, /cannot happen to a step/],
  [{ type: "paused", seq: 2 }, /out of order/],
  [{ type: "from a later version", seq: 3 }, /unknown type/],
])("a damaged log is refused, not misread: %o", (entry, problem) => {
  const { log } = written([{ kind: 2 }]);
  expect(() => fold(log.state, { ...entry, at: 0 } as any)).toThrow(problem);
});

test("an id gives back its run and number, and means nothing in another run", async () => {
  const property = fc.asyncProperty(fc.string(), fc.integer({ min: 1, max: 2 ** 40 }), async (key, seq) => {
    const own = { ...header, runId: await derivedRunId(key) };
    const id = partId("step", own, seq);
    expect(isRunId(own.runId)).toBe(true);
    expect([runIdOfPart(id), parsePartId(own, id)?.seq, parsePartId(header, id)]).toEqual([own.runId, seq, undefined]);
    expect(partId("step", own, seq + 1) > id).toBe(true);
  });
  await fc.assert(property, SEEDED);
});
