// The invariants. They are checked against what is on disk, never against what an object believes.
import assert from "node:assert/strict";
import { unpack } from "../../src/codec/bytes.ts";
import { decode } from "../../src/codec/value.ts";
import { checkHistory } from "../../src/engine/check.ts";
import type { Entry } from "../../src/journal/entries.ts";
import { parsePartId, partId } from "../../src/journal/ids.ts";
import { expiryOf, isOver, opAt, type RunState } from "../../src/journal/state.ts";
import { runSummary } from "../../src/journal/views.ts";
import { type Cluster, instanceInScope } from "./cluster.ts";
import type { Write } from "./disk.ts";
import { type FakeObject, Instance } from "./object.ts";

/** The latest time for which the run may have set its alarm. */
function latestAlarm(state: RunState, reported: number) {
  const SOME_TIME = Number.MAX_SAFE_INTEGER;
  const owed = [state.indexSeq > reported || state.deleted ? SOME_TIME : expiryOf(state)];
  if (isOver(state)) return Math.min(...owed, state.watchers.size > 0 ? SOME_TIME : Infinity);
  if (state.paused) return Math.min(...owed);
  if (!state.started || state.claiming.size > 0 || state.joining.size > 0 || state.open.size === 0)
    owed.push(SOME_TIME);
  for (const op of state.open) owed.push(op.kind === "wait" ? op.until : op.kind === "step" ? SOME_TIME : Infinity);
  return Math.min(...owed);
}

export class Referee {
  readonly #cluster: Cluster;
  readonly #attempts = new Map<string, number>();
  readonly #finished = new Set<string>();
  readonly #children = new Map<string, string>();
  /** The chunks of the attempts whose results were recorded, by run. */
  readonly #owedChunks = new Map<string, string[]>();
  /** Runs whose sleeps may be cut short, or whose children may be started again, on purpose. */
  readonly disturbed = new Set<string>();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    cluster.onLanded = (object, writes) => this.#judge(() => this.#checkCommit(object, writes));
  }

  #judge(check: () => void) {
    try {
      if (instanceInScope()?.isAlive !== false) check();
    } catch (error) {
      this.#cluster.fail(error);
    }
  }

  attemptBegins(stepId: string, attempt: number) {
    this.#judge(() => {
      const state = instanceInScope()?.object.disk.state;
      assert(state, "A step ran before its attempt was durable, or even its run.");
      const op = opAt(state, parsePartId(state.header, stepId)?.seq ?? 0);
      assert(!this.#finished.has(stepId), "A finished step ran again.");
      assert(op?.kind === "step" && op.attempt >= attempt, "A step ran before its attempt was durable.");
      assert(attempt > (this.#attempts.get(stepId) ?? 0), "One attempt ran twice.");
      this.#attempts.set(stepId, attempt);
    });
  }

  stepReturns(result: { decisions: string }, decisions: string) {
    this.#judge(() => assert.equal(decisions, result.decisions, "A replay decided differently."));
  }

  payloadArrives(payload: number, expected: number) {
    this.#judge(() => assert.equal(payload, expected, "A payload was lost, doubled or out of order."));
  }

  #checkCommit(object: FakeObject, writes: Write[]) {
    const { state, alarm, store } = object.disk;
    if (!state) return;
    const isRewrite = writes.some(([method]) => method === "deleteRowsFrom");
    const entries: Entry[] = writes.flatMap(([method, , text]) => (method === "appendRow" ? JSON.parse(text) : []));
    for (const entry of entries) this.#checkEntry(object, state, entry, isRewrite);
    const latest = Math.max(latestAlarm(state, store.readMeta()?.reported ?? 0), this.#cluster.loop.now + 2);
    assert(object.isStranded || (alarm ?? Infinity) <= latest, "Work is owed, and no alarm will come in time for it.");
    if (entries.some(({ type }) => type === "claimed" || type === "hook")) this.#checkTokens();
  }

  #checkEntry({ runId }: FakeObject, state: RunState, entry: Entry, isRewrite: boolean) {
    if (entry.type === "created" && entry.generation === 0 && typeof entry.value === "string") {
      const [name] = decode(entry.value) as unknown[];
      const parent = entry.attributes.$parentRunId;
      const twin = this.#children.get(name as string) ?? runId;
      assert(
        !parent || twin === runId || this.disturbed.has(entry.attributes.$rootRunId),
        "A child was started twice.",
      );
      if (parent) this.#children.set(name as string, runId);
    }
    const op = entry.type === "done" || entry.type === "failed" ? opAt(state, entry.op) : undefined;
    if (op?.kind === "wait" && entry.type === "done" && !entry.event && !this.disturbed.has(runId)) {
      assert(entry.at >= op.until, "A sleep woke early.");
    }
    if (op?.kind !== "step") return;
    const stepId = partId("step", state.header, op.seq);
    assert(isRewrite || !this.#finished.has(stepId), "A step has two results.");
    this.#finished.add(stepId);
    const { attempt, chunks = 0 } =
      (entry.type === "done" && typeof entry.value === "string" && decode(entry.value)) || ({} as any);
    for (let at = 0; at < chunks && !isRewrite; at++) this.owesChunk(runId, `${stepId} ${attempt} ${at}`);
  }

  #checkTokens() {
    const held = [...this.#cluster.objects.values()].flatMap(({ disk: { state } }) =>
      !state || isOver(state)
        ? []
        : [...state.mailboxes.values()].filter((box) => !state.claiming.has(box)).map((box) => box.spec.token),
    );
    assert.equal(new Set(held).size, held.length, "A token has two owners.");
  }

  owesChunk(runId: string, chunk: string) {
    this.#owedChunks.set(runId, [...(this.#owedChunks.get(runId) ?? []), chunk]);
  }

  chunksOf({ disk: { store } }: FakeObject) {
    const shelf = store.readStreams().find(({ name }) => name === "default")?.shelf ?? -1;
    return [...store.blobsFrom(shelf, 0)].flatMap(({ bytes }) => unpack(bytes).map((chunk) => decode(chunk) as string));
  }

  checkEnd(object: FakeObject) {
    const { runId, disk } = object;
    if (!disk.state) return;
    assert(disk.state.ended, `A run is stuck: ${JSON.stringify(runSummary(disk.state))}`);
    const { status, value } = disk.state.ended;
    if (status === "failed") assert.fail(`A run failed: ${(decode(value as string) as Error).stack}`);
    const listed = this.#cluster.index.runs.get(runId)?.summary;
    assert.deepEqual(listed, runSummary(disk.state), "The index has not caught up.");
    const chunks = this.chunksOf(object);
    const repeatable = (chunk) => this.disturbed.has(runId) && chunk.startsWith("workflow");
    const once = chunks.filter((chunk) => !repeatable(chunk));
    assert.equal(new Set(once).size, once.length, "A chunk was doubled.");
    for (const chunk of this.#owedChunks.get(runId) ?? []) assert(chunks.includes(chunk), "A chunk was lost.");
  }

  /** Any prefix of a log, cut between commits, is what some crash would have left. */
  async checkPrefix(object: FakeObject) {
    const { loop } = this.#cluster;
    const { store, state } = object.disk;
    if (state?.header.style !== "directives") return;
    const rows = [...store.rowsFrom(1)];
    const entries = rows.slice(0, 1 + loop.upTo(rows.length - 1)).flatMap((row) => JSON.parse(row));
    const blobs = Object.fromEntries(
      [...store.blobsFrom(0, 0)].map(({ key, bytes }) => [key, Buffer.from(bytes).toString("base64")]),
    );
    const { reason } = await checkHistory(new Instance(object).host, { format: 1, entries, blobs });
    assert.equal(reason, undefined, "A prefix of a log does not replay.");
  }
}

export const referee = {} as { current: Referee };
