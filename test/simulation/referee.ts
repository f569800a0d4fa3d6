// The invariants. They are checked against what is on disk, never against what an object believes.
import assert from "node:assert/strict";
import { unpack } from "../../src/codec/bytes.ts";
import { decode } from "../../src/codec/value.ts";
import { checkHistory } from "../../src/engine/check.ts";
import type { Entry } from "../../src/journal/entries.ts";
import { parsePartId, partId } from "../../src/journal/ids.ts";
import { dueAt, expiryOf, isOver, opAt, owesOthers, type RunState } from "../../src/journal/state.ts";
import { awaitedBy, WHOLE_RUN } from "../../src/journal/tickets.ts";
import { runSummary } from "../../src/journal/views.ts";
import { currentScope } from "../../src/scope/scope.ts";
import type { Cluster } from "./cluster.ts";
import type { Write } from "./disk.ts";
import { LimitChecker } from "./limit-checker.ts";
import { type FakeObject, Instance, instanceInScope } from "./object.ts";

/** A lag of the clock that the engine lets pass. */
const SLACK_MS = 50;
/** A few before the stall, and then one after 1, 3 and 7 minutes. */
const MOST_KILLS = 12;

/** The latest time for which the run may have set its alarm. */
function latestAlarm(state: RunState, reported: number) {
  const SOME_TIME = Number.MAX_SAFE_INTEGER;
  const owed = [state.indexSeq > reported || state.deleted ? SOME_TIME : expiryOf(state)];
  if (isOver(state)) return Math.min(...owed, owesOthers(state) ? SOME_TIME : Infinity);
  if (state.signals.owed.size > 0 || state.tickets.owed.size > 0) owed.push(SOME_TIME);
  if (state.paused || awaitedBy(state, WHOLE_RUN)) return Math.min(...owed);
  if (!state.started || state.stalled || state.claiming.size > 0 || state.joining.size > 0 || state.open.size === 0)
    owed.push(SOME_TIME);
  for (const op of state.open)
    owed.push(op.kind === "wait" ? op.until : op.kind === "step" && !awaitedBy(state, op.seq) ? SOME_TIME : Infinity);
  return Math.min(...owed);
}

export class Referee {
  readonly limits: LimitChecker;
  readonly #cluster: Cluster;
  readonly #attempts = new Map<string, number>();
  readonly #finished = new Set<string>();
  readonly #children = new Map<string, string>();
  /** The chunks of the attempts whose results were recorded, by run. */
  readonly #owedChunks = new Map<string, string[]>();
  /** By run and entry, the real time at which each sleep may end. */
  readonly #sleepEnds = new Map<string, number>();
  /** When each run's broken code has been run. */
  readonly #badRuns = new Map<string, number[]>();
  /** Runs whose sleeps may be cut short, or whose children may be started again, on purpose. */
  readonly disturbed = new Set<string>();
  /** Runs that are asked to take the newest version. */
  readonly mayMove = new Set<string>();
  /** By run, the version that its log has come to. */
  readonly #versions = new Map<string, string | undefined>();
  /** By attempt, the version that its run was on when it was counted. */
  readonly #countedOn = new Map<string, string | undefined>();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.limits = new LimitChecker(cluster);
    cluster.onLanded = (object, writes) => this.#judge(() => this.#checkCommit(object, writes));
  }

  #judge(check: () => void) {
    try {
      if (instanceInScope()?.isAlive !== false) check();
    } catch (error) {
      this.#cluster.fail(error);
    }
  }

  attemptBegins(stepId: string, attempt: number, version: string) {
    this.#judge(() => {
      const state = instanceInScope()?.object.disk.state;
      assert(state, "A step ran before its attempt was durable, or even its run.");
      const op = opAt(state, parsePartId(state.header, stepId)?.seq ?? 0);
      assert(!this.#finished.has(stepId), "A finished step ran again.");
      assert(op?.kind === "step" && op.attempt >= attempt, "A step ran before its attempt was durable.");
      assert(attempt > (this.#attempts.get(stepId) ?? 0), "One attempt ran twice.");
      assert.equal(
        version,
        this.#countedOn.get(`${stepId} ${attempt}`),
        "A run executed another version than its own.",
      );
      this.#attempts.set(stepId, attempt);
    });
  }

  /** A class's code has told the outside world of a step's result. */
  resultEscapes(stepId: string) {
    this.#judge(() => assert(this.#finished.has(stepId), "A result left the object before it was durable."));
  }

  limitedAttemptBegins() {
    this.#judge(() => this.limits.attemptBegins());
  }

  watchTimeout(signal: AbortSignal, timeoutMs: number) {
    const { loop } = this.#cluster;
    const earliest = loop.now + timeoutMs;
    signal.addEventListener("abort", () => {
      if (signal.reason?.name !== "WorkflowTimeoutError" || loop.now >= earliest) return;
      this.#cluster.fail(new Error("An attempt timed out early."));
    });
  }

  /** Called just after the code has asked for a sleep. */
  sleepBegins(ms: number) {
    const { state } = currentScope()?.run ?? {};
    const op = state?.ops.at(-1);
    const isNew = op?.kind === "wait" && op.seq === state?.lastSeq && !(currentScope() as any).execution.isReplaying;
    if (isNew && op.until - op.at === ms)
      this.#sleepEnds.set(`${state.header.runId} ${op.seq} ${op.at}`, this.#cluster.loop.now + ms);
  }

  /** The platform has refused a `fetch`. */
  refused(error: Error) {
    this.#judge(() => assert.fail(`A fetch was let through to the limit: ${error.message}`));
  }

  /** Called where the code is broken. Returns whether it still is. */
  badCodeRuns(hazard: "poison" | "mismatch") {
    const { loop, isFixed } = this.#cluster;
    const { object, isAlive } = instanceInScope() as Instance;
    if (isFixed || !isAlive) return !isFixed;
    const earlier = this.#badRuns.get(object.runId) ?? [];
    this.#badRuns.set(object.runId, [...earlier, loop.now]);
    // Each new build is rightly tried at once.
    if (this.#cluster.struck.deploy) return true;
    this.#judge(() => {
      const since = object.disk.state?.stalled?.since ?? Infinity;
      const triedAt = earlier.findLast((at) => at > since + 5000) ?? -Infinity;
      assert(loop.now - triedAt >= 5000 || this.disturbed.has(object.runId), "A stalled run does not back off.");
      const most = this.disturbed.has(object.runId) ? 2 * MOST_KILLS : MOST_KILLS;
      assert(hazard === "mismatch" || earlier.length < most, "Code that kills its object is replayed for ever.");
    });
    return true;
  }

  /** To be called long after the last fault. */
  checkParked({ disk: { state, alarm }, instance, isStranded }: FakeObject) {
    const { now } = this.#cluster.loop;
    if (!state || isOver(state) || state.stalled || isStranded || state.lastAt > now - 60_000) return;
    if (state.open.values().some(({ kind, seq }) => kind === "step" && !awaitedBy(state, seq))) return;
    const wakesAt = Math.min(...[...state.timed].map(dueAt));
    if (wakesAt < now + 60_000) return;
    assert.equal(alarm ?? Infinity, wakesAt, "A parked run is kept awake by its alarm.");
    assert((instance?.timers.size ?? 0) <= (instance?.calls.size ?? 0), "A parked run is kept awake by a timer.");
  }

  stepReturns(result: { decisions: string }, decisions: string) {
    this.#judge(() => assert.equal(decisions, result.decisions, "A replay decided differently."));
  }

  payloadArrives(payload: number, expected: number) {
    this.#judge(() => assert.equal(payload, expected, "A payload was lost, doubled or out of order."));
  }

  #checkCommit(object: FakeObject, writes: Write[]) {
    const { state, alarm, store, queue } = object.disk;
    const waiting = queue.readRecord()?.waiting ?? 0;
    assert.equal(waiting, queue.firstWaiters(Infinity).length, "A queue has miscounted its line.");
    if (!state) return;
    const isRewrite = writes.some(([method]) => method === "deleteRowsFrom");
    const entries: Entry[] = writes.flatMap(([method, , text]) => (method === "appendRow" ? JSON.parse(text) : []));
    for (const entry of entries) this.#checkEntry(object, state, entry, isRewrite);
    for (const entry of entries) this.#checkVersion(object, state, entry, isRewrite);
    if (!isRewrite) this.limits.checkCommit(state, entries);
    if (!isRewrite) this.#checkExcuses(state, entries);
    // A finished run does not write down that its last report was made.
    const indexed = state.ended && this.#cluster.index.runs.get(object.runId)?.version;
    const reported = Math.max(store.readMeta()?.reported ?? 0, (indexed || 0) - state.header.idBase);
    const latest = Math.max(latestAlarm(state, reported), this.#cluster.loop.now + 2);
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
      const end = this.#sleepEnds.get(`${runId} ${op.seq} ${op.at}`) ?? 0;
      assert(isRewrite || this.#cluster.loop.now >= end - SLACK_MS, "A sleep woke early by the real clock.");
    }
    if (op?.kind !== "step") return;
    const stepId = partId("step", state.header, op.seq);
    assert(isRewrite || !this.#finished.has(stepId), "A step has two results.");
    this.#finished.add(stepId);
    const { attempt, chunks = 0 } =
      (entry.type === "done" && typeof entry.value === "string" && decode(entry.value)) || ({} as any);
    for (let at = 0; at < chunks && !isRewrite; at++) this.owesChunk(runId, `${stepId} ${attempt} ${at}`);
  }

  #checkVersion({ runId, instance }: FakeObject, state: RunState, entry: Entry, isRewrite: boolean) {
    const version = this.#versions.get(runId);
    if (entry.type === "patch" && entry.version && !isRewrite) {
      const mayMove = this.mayMove.has(runId) || entry.version.endsWith("latest") || !instance?.has(version);
      assert(mayMove, "A pinned run left a version that the build has.");
    }
    if (entry.type === "created" || (entry.type === "patch" && entry.version)) this.#versions.set(runId, entry.version);
    const [op, attempt] = entry.type === "attempt" ? [entry.op, entry.attempt] : [entry.seq, 1];
    const key = `${partId("step", state.header, op)} ${attempt}`;
    const isCounted = entry.type === "attempt" || (entry.type === "step" && entry.started);
    if (isCounted && !this.#countedOn.has(key)) this.#countedOn.set(key, version);
  }

  #checkExcuses(state: RunState, entries: Entry[]) {
    const retries = entries.filter((entry) => entry.type === "retry" && typeof entry.value === "string");
    const failedWith = (text) => retries.filter(({ value }) => String(value).includes(text));
    const cutOff = failedWith("was cut off");
    for (const { op, excused } of [
      ...failedWith("Too many subrequests"),
      ...(cutOff.length > 1 ? cutOff : []),
    ] as any) {
      assert(excused || (opAt(state, op) as any).excused >= 4, "A limit that steps shared has used up a retry.");
    }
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
    const parent = this.#cluster.objects.get(disk.state.attributes.$parentRunId ?? "");
    if (parent?.disk.state?.ended?.status === "completed" && !this.disturbed.has(parent.runId)) {
      assert.notEqual(value && decode(value as string), "never told", "An abort never reached the child.");
    }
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
