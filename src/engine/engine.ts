import { HookNotFoundError, WorkflowRunNotFoundError, WorkflowRuntimeError } from "../codec/errors.ts";
import { encodeThrown } from "../codec/value.ts";
import { FORMAT_VERSION } from "../journal/entries.ts";
import type { Host } from "./host.ts";
import type { Parts } from "./parts.ts";
import type { Reply, RequestOf, ResultOf, RunMethod } from "./protocol.ts";
import { bulkHandlers } from "./requests/bulk.ts";
import { controlHandlers } from "./requests/control.ts";
import { createHandlers } from "./requests/create.ts";
import { flowHandlers } from "./requests/flow.ts";
import type { Handlers, Target } from "./requests/handlers.ts";
import { hookHandlers } from "./requests/hooks.ts";
import { readHandlers } from "./requests/reads.ts";
import { relistHandlers } from "./requests/relist.ts";
import { streamHandlers } from "./requests/streams.ts";
import { upgradeHandlers } from "./requests/upgrade.ts";
import { Run } from "./run.ts";

const handlers: Handlers<RunMethod, Target<keyof Parts | "storage" | "host">> = {
  ...bulkHandlers,
  ...controlHandlers,
  ...createHandlers,
  ...flowHandlers,
  ...hookHandlers,
  ...readHandlers,
  ...relistHandlers,
  ...streamHandlers,
  ...upgradeHandlers,
};

/** What a request that has had its effect already is told. */
const REPEATED: { [M in RunMethod]?: ResultOf<M> } = {
  cancel: undefined,
  pause: undefined,
  unpause: undefined,
  restart: undefined,
  delete: undefined,
  bulk: "done",
  sendEvent: undefined,
  abort: undefined,
  wake: { stoppedCount: 0 },
};

/** What the calls for which a missing run is no error are told. */
const ABSENT: { [M in RunMethod]?: ResultOf<M> } = {
  holds: { stands: false },
  watch: {},
  grant: undefined,
  notify: undefined,
  releaseReader: undefined,
};

/** Answers a call on a run that exists, or is about to. Nothing is answered before it has been written. */
async function answer<M extends RunMethod>(
  run: Run,
  host: Host,
  method: M,
  request: RequestOf<M>,
): Promise<ResultOf<M>> {
  try {
    return await handlers[method]({ ...run.parts, loop: run, storage: run.storage, host }, request);
  } finally {
    while (run.parts.timers.hasUnanchored) await run.parts.timers.anchor();
    if (run.log.exists && run.state.tickets.owed.size > 0) run.wake();
    run.storage.commit();
  }
}

/** What lives in one object: at most one run at a time, loaded when it is first needed. */
export class Engine {
  readonly #host: Host;
  #run: Run | undefined;

  constructor(host: Host) {
    this.#host = host;
  }

  /** Of the run that is in memory, if there is one. */
  get runId(): string | undefined {
    return this.#run?.log.exists ? this.#run.state.header.runId : undefined;
  }

  /** `runId` is only for naming a run that is not there. */
  async call(runId: string, method: string, request: unknown): Promise<Reply> {
    if (!Object.hasOwn(handlers, method)) return { unknownMethod: true };
    try {
      return { value: await this.#dispatch(runId, method as RunMethod, request as RequestOf<RunMethod>) };
    } catch (error) {
      return { error: encodeThrown(error, { isFailure: false }) };
    }
  }

  /** Returns whether there is a run. Also serves a run whose alarm was lost. */
  async alarm(scheduledAt?: number): Promise<boolean> {
    const run = this.#load();
    if (run.log.exists) await run.onAlarm(scheduledAt);
    return run.log.exists;
  }

  #dispatch(runId: string, method: RunMethod, request: RequestOf<RunMethod>): unknown {
    const run = this.#load();
    const state = run.log.exists ? run.state : undefined;
    const key = "key" in request && typeof request.key === "string" ? request.key : undefined;
    if (key !== undefined && method in REPEATED && state?.keys.has(key)) return REPEATED[method];
    // An expiry may not have been written yet, and whoever hears of it must not see the run again.
    if (state?.deleted) run.storage.commit();
    // A deleted run's stub still knows which of its places have been used.
    if (state && (!state.deleted || method === "grant")) {
      if (run.parts.places.noteBuild() || run.parts.guard.isNewBuild) run.wake();
    } else if (method in ABSENT) {
      return ABSENT[method];
    } else if (method !== "create") {
      if ("token" in request) throw new HookNotFoundError(request.token);
      throw "hookId" in request ? new HookNotFoundError(request.hookId) : new WorkflowRunNotFoundError(runId);
    }
    return answer(run, this.#host, method, request);
  }

  #load(): Run {
    if (this.#run && !this.#run.storage.isDestroyed) return this.#run;
    const meta = this.#host.store.readMeta();
    if (meta && meta.format > FORMAT_VERSION) {
      throw new WorkflowRuntimeError(
        `This run is stored in format ${meta.format}, and this version of Perdure knows formats up to ${FORMAT_VERSION}. ` +
          "It has been left untouched. Deploy the newer version again.",
      );
    }
    this.#run = new Run(this.#host, meta);
    return this.#run;
  }
}
