import { hasLifecycleHooks, runLifecycleHooks } from "../client/lifecycle.ts";
import { RunClient } from "../client/transport.ts";
import { messageOf } from "../codec/errors.ts";
import { discreetIndex } from "../encryption/discreet-index.ts";
import { KEY_VARIABLE } from "../encryption/keyring.ts";
import { SealedStore } from "../encryption/sealed-store.ts";
import type { Host } from "../engine/host.ts";
import type { Clock, Settings } from "../engine/ports.ts";
import type { Caller } from "../engine/protocol.ts";
import { declaredIn } from "../queues/declared.ts";
import type { QueueHost } from "../queues/ports.ts";
import { countSetting } from "../scope/count-settings.ts";
import { realAfter, realRandomBytes, realSetTimeout } from "../scope/natives.ts";
import { engineNow, overrides } from "../scope/platform.ts";
import { appRegistry } from "../scope/registry.ts";
import { inScope } from "../scope/scope.ts";
import { likelyCause } from "../scope/unregistered.ts";
import { newestVersion } from "../scope/versions.ts";
import { programFor } from "../versions/programs.ts";
import { indexBindings, setting } from "./bindings.ts";
import { D1Index } from "./d1-index.ts";
import { logNotice } from "./logging.ts";
import { SqliteQueueStore } from "./sqlite-queue-store.ts";
import { SqliteStore } from "./sqlite-store.ts";
import { platformTracing } from "./tracing/platform-tracing.ts";
import { RunTracer } from "./tracing/run-tracer.ts";

const clock: Clock = {
  now: engineNow,
  nextTurn: () => new Promise((resolve) => realSetTimeout(resolve, 0)),
  after: (ms, action) => realAfter(ms, () => inScope(undefined, action)),
};

function readSettings(): Settings {
  const alwaysReplay = ["true", "1"].includes(setting("WORKFLOW_ALWAYS_REPLAY")?.toLowerCase() ?? "");
  return {
    build: Reflect.get(globalThis, Symbol.for("perdure.build")),
    maxConcurrentSteps: countSetting("WORKFLOW_MAX_CONCURRENT_STEPS"),
    maxSubrequests: countSetting("WORKFLOW_MAX_SUBREQUESTS"),
    get alwaysReplay() {
      return overrides.alwaysReplay ?? alwaysReplay;
    },
  };
}

/** The ports of a run or a queue, on one Durable Object. `own` answers the calls that a run makes on itself. */
export function createHost(ctx: DurableObjectState, own: (runId: string) => Caller | undefined): Host & QueueHost {
  const crash = (error: unknown): void => {
    console.error("A run's object is being reset, and will go on from its log.", error);
    ctx.abort(messageOf(error));
  };
  const detach = (task: () => Promise<void>): void => inScope(undefined, () => void task().catch(crash));
  const tracer = new RunTracer(platformTracing());
  const index = new D1Index(indexBindings);
  const host: Host = {
    clock,
    crash,
    detach,
    tracer,
    store: new SealedStore(new SqliteStore(ctx.storage), clock, () => setting(KEY_VARIABLE)),
    index: setting(KEY_VARIABLE) ? discreetIndex(index) : index,
    settings: readSettings(),
    randomBytes: realRandomBytes,
    connect: (runId) => own(runId) ?? new RunClient(runId).call,
    get newestVersion() {
      return newestVersion();
    },
    programFor,
    whyNoProgram: ({ style, workflow }) =>
      `The workflow ${workflow} is not registered. ${likelyCause(workflow, style)}`,
    notify(header, notice) {
      inScope(undefined, () => logNotice(header, notice));
      tracer.note(header, notice);
      if (notice.event === "run_ended" && hasLifecycleHooks())
        detach(() =>
          inScope({ kind: "request", origin: header.origin, isFromRun: true }, () =>
            runLifecycleHooks(header, notice.ending, notice.value),
          ),
        );
    },
  };
  const queuePorts: Pick<QueueHost, "queueStore" | "queueIndex" | "declared"> = {
    queueStore: new SqliteQueueStore(ctx.storage),
    queueIndex: index,
    declared: (source, queue) => declaredIn(appRegistry, source, queue),
  };
  return Object.assign(overrides.adaptHost?.(host, ctx.id.toString()) ?? host, queuePorts);
}
