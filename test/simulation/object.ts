import { Engine } from "../../src/engine/engine.ts";
import type { Host, Probe } from "../../src/engine/host.ts";
import type { Settings } from "../../src/engine/ports.ts";
import { type Reply, unwrap } from "../../src/engine/protocol.ts";
import { KEEPS_DYING } from "../../src/engine/workflow/crash-guard.ts";
import { QUEUE_PREFIX } from "../../src/journal/tickets.ts";
import { declaredIn } from "../../src/queues/declared.ts";
import type { QueueHost } from "../../src/queues/ports.ts";
import { Queue } from "../../src/queues/queue.ts";
import { realRandomBytes } from "../../src/scope/natives.ts";
import { currentScope, inScope } from "../../src/scope/scope.ts";
import { type Build, codeOf, registries } from "./builds.ts";
import { Disk, type Write } from "./disk.ts";
import type { FakeIndex } from "./fake-index.ts";
import type { Loop } from "./loop.ts";
import type { Fault, Faults } from "./scenarios.ts";

export class Reset extends Error {}

/** What objects need of the cluster around them. */
export interface Surroundings {
  loop: Loop;
  faults: Faults;
  settings: Settings;
  build: Build;
  index: FakeIndex;
  touched: Set<Instance>;
  strikes(fault: Fault): boolean;
  fail(error: unknown): void;
  trace(runId: string, what: unknown): void;
  onLanded(object: FakeObject, writes: Write[]): void;
  maySweep(object: FakeObject): boolean;
  call(from: Instance | undefined, runId: string, method: string, request: unknown): Promise<Reply>;
  callIndex(from: Instance | undefined, query: () => any): Promise<any>;
}

/** The instance that the calling workflow or step is in. */
export const instanceInScope = (): Instance | undefined => (currentScope()?.run?.clock as any)?.instance;

export const LIMITS = { cpuMs: 30_000, subrequests: 6 };

const asEngine = (queue: Queue): Instance["engine"] => ({
  call: (_, method, request) => queue.call(method, request),
  alarm: async (at) => Boolean(queue.alarm(at)),
});

/** One life of an object in memory, from its first request to its crash or eviction. */
export class Instance {
  readonly object: FakeObject;
  /** An instance that outlives a deploy keeps the old code. */
  readonly build: Build;
  readonly host: Host & QueueHost;
  readonly engine: Pick<Engine, "call" | "alarm">;
  isAlive = true;
  /** How to fail each call that is open. */
  readonly calls = new Set<(error: Error) => void>();
  /** The engine's timers that are running. Any one keeps the object in memory, and billed. */
  readonly timers = new Set<object>();
  /** The time as code in the object reads it. Only I/O moves it, and a timer only as far as it was set for. */
  #clock: number;
  /** Since the last inbound event. */
  #used = { cpuMs: 0, subrequests: 0 };
  #turn: Write[] = [];
  /** Transactions on their way to the disk, and what is held back until each has got there. */
  readonly #inFlight: { writes: Write[]; held: (() => void)[] }[] = [];
  #heldThisTurn: (() => void)[] = [];
  #heldBeforeWrites: (() => void)[] = [];
  #landsAt = 0;
  #probe: Probe | undefined;

  constructor(object: FakeObject) {
    this.object = object;
    this.#clock = object.cluster.loop.now;
    this.build = object.cluster.build;
    this.host = this.#createHost(object.cluster);
    this.engine = object.runId.startsWith(QUEUE_PREFIX) ? asEngine(new Queue(this.host)) : new Engine(this.host);
  }

  #createHost(cluster: Surroundings): Host & QueueHost {
    const { loop } = cluster;
    const crash = (error) => (error instanceof Reset || !this.isAlive ? this.crash() : cluster.fail(error));
    const after = (ms, action) => {
      const timer = { at: this.#clock + ms };
      this.timers.add(timer);
      const cancel = loop.after(timer.at - loop.now, () => {
        this.timers.delete(timer);
        this.#clock = Math.max(this.#clock, timer.at);
        if (this.isAlive) (async () => action())().catch(crash);
      });
      return () => void (this.timers.delete(timer) && cancel());
    };
    const nextTurn = () => new Promise<void>((resolve) => after(0, resolve));
    const clock = { instance: this, now: () => this.#clock, after, nextTurn };
    const onIndex =
      (method) =>
      (...args) =>
        cluster.callIndex(this, () => cluster.index[method](...args));
    const store = this.object.disk.open(
      (write) => this.#write(write),
      () => new Promise((resolve) => this.gate(() => this.io(0).then(resolve))),
    );
    return {
      store,
      queueStore: store,
      queueIndex: { listQueue: onIndex("listQueue"), unlistQueue: onIndex("unlistQueue") },
      declared: (source, queue) => declaredIn(registries.get(this.build.newest), source, queue),
      clock,
      index: { report: onIndex("report"), remove: onIndex("remove"), claim: onIndex("claim") },
      settings: { ...cluster.settings },
      connect: (runId) => async (method, request) =>
        unwrap(
          method,
          await (runId === this.object.runId
            ? this.engine.call(runId, method, request)
            : cluster.call(this, runId, method, request)),
        ),
      ...codeOf(this.build, () => this.io(1)),
      whyNoProgram: ({ workflow }) => `${workflow} is not registered.`,
      observe: (probe) => {
        this.#probe = probe;
      },
      randomBytes: realRandomBytes,
      notify: (_, notice) => notice.event === "run_stalled" && this.#checkStall(notice.reason),
      detach: (task) => inScope(undefined, () => void task().catch(crash)),
      crash,
    };
  }

  #checkStall(reason: string) {
    const isFounded = reason.startsWith("As planned") || (reason === KEEPS_DYING && this.object.crashes >= 3);
    const isAdrift = reason.startsWith("At position") && !this.has(this.#probe?.()?.state.version);
    if (this.isAlive && !isFounded && !isAdrift) this.object.cluster.fail(new Error(`A run stalled. ${reason}`));
  }

  has(version: string | undefined) {
    return version === this.build.newest || this.build.kept.includes(version);
  }

  tick() {
    this.#clock = this.object.cluster.loop.now;
  }

  noteInboundEvent() {
    this.tick();
    this.#used = { cpuMs: 0, subrequests: 0 };
  }

  /** I/O that takes this long. It never ends if the object does. */
  io(ms: number) {
    return new Promise<void>((resolve) => {
      this.object.cluster.loop.after(ms, () => {
        this.tick();
        if (this.isAlive) resolve();
      });
    });
  }

  /** CPU work, which holds up every object, as it would in one isolate. */
  burn(ms: number) {
    if (!this.isAlive) return;
    this.object.cluster.loop.now += ms;
    this.#used.cpuMs += ms;
    if (this.#used.cpuMs <= LIMITS.cpuMs) return;
    this.object.cpuKills++;
    this.crash();
  }

  async subrequest() {
    if (++this.#used.subrequests > LIMITS.subrequests) throw new Error("Too many subrequests.");
    await this.io(20);
  }

  #write(write: Write) {
    const { cluster } = this.object;
    if (cluster.strikes("crashAtWrite")) this.crash();
    if (!this.isAlive) throw new Reset("The object has been reset.");
    if (write[0] === "setAlarm" || write[0] === "destroy") this.object.alarmWasReplaced = true;
    this.#turn.push(write);
    cluster.touched.add(this);
  }

  /** The output gate: nothing leaves until what was written before it is durable, with the rest of that transaction. */
  gate(release: () => void) {
    (this.#turn.length > 0 ? this.#heldThisTurn : this.#heldBeforeWrites).push(release);
    this.object.cluster.touched.add(this);
  }

  endTurn() {
    const [writes, held, heldBefore] = [this.#turn, this.#heldThisTurn, this.#heldBeforeWrites];
    [this.#turn, this.#heldThisTurn, this.#heldBeforeWrites] = [[], [], []];
    if (!this.isAlive) return;
    if (heldBefore.length > 0) this.#submit({ writes: [], held: heldBefore });
    if (writes.length > 0) this.#submit({ writes, held });
  }

  #submit(transaction: { writes: Write[]; held: (() => void)[] }) {
    const { cluster } = this.object;
    this.#inFlight.push(transaction);
    this.#landsAt = Math.max(
      this.#landsAt,
      cluster.loop.now + (transaction.writes.length && cluster.loop.upTo(cluster.faults.diskMs)),
    );
    cluster.loop.after(this.#landsAt - cluster.loop.now, () => this.#land());
  }

  #land() {
    const { cluster } = this.object;
    const { writes = [], held = [] } = this.#inFlight.shift() ?? {};
    if (writes.length > 0 && cluster.strikes("crashBeforeCommit")) this.crash();
    if (!this.isAlive) return;
    if (writes.length > 0) this.object.land(writes);
    if (writes.length > 0 && cluster.strikes("crashAfterCommit")) this.crash();
    else for (const release of held) release();
  }

  crash() {
    if (!this.isAlive) return;
    this.isAlive = false;
    this.object.instance = undefined;
    this.object.crashes++;
    this.object.cluster.trace(this.object.runId, "crash");
    for (const fail of this.calls) fail(new Reset("The object has been reset."));
  }
}

/** A Durable Object: a disk, an alarm, and at most one instance. */
export class FakeObject {
  readonly cluster: Surroundings;
  readonly runId: string;
  readonly disk = new Disk();
  instance: Instance | undefined;
  alarmWasReplaced = false;
  crashes = 0;
  cpuKills = 0;
  /** The platform has given up on the alarm, and only a sweep can help. */
  isStranded = false;
  #isHandlingAlarm = false;
  #cancelAlarm = () => {};

  constructor(cluster: Surroundings, runId: string) {
    this.cluster = cluster;
    this.runId = runId;
  }

  /** Runs a handler in the object. The promise settles as its caller would see it. */
  enter<Result>(handler: (engine: Instance["engine"]) => Promise<Result>): Promise<Result> {
    this.instance ??= new Instance(this);
    const { instance } = this;
    instance.noteInboundEvent();
    return new Promise((resolve, reject) => {
      instance.calls.add(reject);
      const answer = (result) => instance.gate(() => instance.calls.delete(reject) && resolve(result));
      handler(instance.engine).then(answer, instance.host.crash);
    });
  }

  land(writes: Write[]) {
    this.disk.land(writes);
    this.cluster.trace(this.runId, writes);
    if (writes.some(([method]) => method === "setAlarm" || method === "destroy")) this.#scheduleAlarm();
    this.cluster.onLanded(this, writes);
  }

  #scheduleAlarm(retryMs = 0) {
    const { loop, strikes } = this.cluster;
    const at = this.disk.alarm;
    this.#cancelAlarm();
    if (at === undefined) return;
    this.isStranded = false;
    const lateMs = retryMs + (strikes("lateAlarm") ? loop.upTo(60_000) : 0);
    this.#cancelAlarm = loop.after(Math.max(0, at - loop.now) + lateMs, () => this.#fire(at));
  }

  async #fire(at: number) {
    const { loop, strikes, index } = this.cluster;
    if (this.#isHandlingAlarm) return this.#scheduleAlarm(5);
    // A sweep can only find the runs that the index has as unfinished.
    if (strikes("droppedAlarm") && this.cluster.maySweep(this) && index.runs.has(this.runId)) {
      this.isStranded = true;
      this.disk.alarm = undefined;
      return this.instance?.crash();
    }
    if (strikes("doubledAlarm")) loop.after(loop.upTo(3000), () => this.#handleAlarm(at));
    if (!(await this.#handleAlarm(at))) return this.#scheduleAlarm(2000);
    if (this.alarmWasReplaced) return;
    this.disk.alarm = undefined;
    this.cluster.onLanded(this, []);
  }

  async #handleAlarm(at: number) {
    if (this.#isHandlingAlarm) return false;
    this.#isHandlingAlarm = true;
    this.alarmWasReplaced = false;
    const succeeded = await this.enter((engine) => engine.alarm(at)).then(
      () => true,
      () => false,
    );
    this.#isHandlingAlarm = false;
    return succeeded;
  }
}
