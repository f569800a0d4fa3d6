import { DurableObject } from "cloudflare:workers";
import { checkHistory } from "../engine/check.ts";
import { Engine } from "../engine/engine.ts";
import type { Host } from "../engine/host.ts";
import { type Caller, type History, type Reply, unwrap } from "../engine/protocol.ts";
import { QUEUE_PREFIX } from "../journal/tickets.ts";
import type { QueueHost } from "../queues/ports.ts";
import { Queue } from "../queues/queue.ts";
import { whenLoaded } from "../scope/bundles.ts";
import { realNow } from "../scope/natives.ts";
import { carriedVersions } from "../scope/versions.ts";
import { keptPrograms } from "../versions/programs.ts";
import { createHost } from "./host.ts";
import { jurisdictionRefusal } from "./jurisdiction-guard.ts";
import { type Occupant, occupants } from "./occupant.ts";

const ALARM_RETRY_MS = 60_000;
/** An alarm can be about a minute late in a failover. One that is later than this is not coming. */
const OVERDUE_MS = 5 * 60_000;

/** The home of one run, or of one queue. Export it from the Worker's entry, and bind it as `WORKFLOW_RUNS`. */
export class WorkflowRunObject extends DurableObject<unknown> {
  readonly #host: Host & QueueHost = createHost(this.ctx, (runId) => this.#own(runId));
  readonly #engine = new Engine(this.#host);
  readonly #world = occupants.world?.(this.#host);
  #loadedQueue: Queue | undefined;

  #occupant(method?: string): Pick<Occupant, "call" | "alarm" | "runId"> {
    return this.#world?.takes(method) ? this.#world : this.#engine;
  }

  get #queue(): Queue {
    this.#loadedQueue ??= new Queue(this.#host);
    return this.#loadedQueue;
  }

  #own(runId: string): Caller | undefined {
    if (runId !== this.#engine.runId) return undefined;
    return async (method, request) => unwrap(method, await this.#engine.call(runId, method, request));
  }

  /** @internal Every request is a call of this one method, so that builds need agree on nothing else. */
  call(runId: string, method: string, request: unknown): Promise<Reply> {
    const refusal = jurisdictionRefusal();
    return refusal
      ? refusal.then((reply) => reply ?? this.#answer(runId, method, request))
      : this.#answer(runId, method, request);
  }

  async #answer(runId: string, method: string, request: unknown): Promise<Reply> {
    if (runId.startsWith(QUEUE_PREFIX)) return whenLoaded(() => this.#queue.call(method, request));
    const occupant = this.#occupant(method);
    const reply = await whenLoaded(() => occupant.call(runId, method, request));
    const isMiss = occupant.runId === undefined && method !== "create";
    return (isMiss && (await jurisdictionRefusal({ isMiss }))) || reply;
  }

  /** @internal Calls on the function that this returns are all part of one request. */
  session(runId: string): (method: string, request: unknown) => Promise<Reply> {
    return (method, request) => this.call(runId, method, request);
  }

  /** @internal Only a World's app connects, by way of its router. */
  override fetch(request: Request): Response {
    return this.#world?.connect(request, this.call.bind(this)) ?? new Response(null, { status: 404 });
  }

  /** @internal Stands in for an alarm that the platform has given up on. Returns whether there is a run here. */
  async revive(): Promise<boolean> {
    const alarm = await this.ctx.storage.getAlarm();
    return (alarm !== null && alarm > realNow() - OVERDUE_MS) || whenLoaded(() => this.#occupant().alarm());
  }

  /** @internal Tries a history against this build. It stores nothing, and any object will do. */
  check(history: History): Promise<{ reason?: string }> {
    return whenLoaded(() => checkHistory(this.#host, history));
  }

  /** @internal The versions in this build, by which a deploy makes sure that it carries those that it should. */
  versions(): string[] {
    return carriedVersions().map(({ version }) => version);
  }

  /** @internal Evaluates an older version, and gives what it threw, if it did. */
  async loadVersion(version: string): Promise<string | undefined> {
    return keptPrograms.get(version)?.load();
  }

  override async alarm(info?: AlarmInvocationInfo): Promise<void> {
    try {
      const isRun = await whenLoaded(() => this.#occupant().alarm(info?.scheduledTime));
      if (!isRun) this.#queue.alarm(info?.scheduledTime);
    } catch (error) {
      // The platform would try only six times more, and then never again.
      console.error("A run's alarm failed, and will fire again.", error);
      await this.ctx.storage.setAlarm((error as { retryAt?: number } | null)?.retryAt ?? realNow() + ALARM_RETRY_MS);
    }
  }
}
