import { invalid } from "../../codec/errors.ts";
import { idBaseAt } from "../../journal/ids.ts";
import { awaitedBy, queueIdOf, WHOLE_RUN } from "../../journal/tickets.ts";
import type { CreateRequest, Gate, StartedRun } from "../protocol.ts";
import type { Handlers, Target } from "./handlers.ts";

/** Past this, a slow queue may put the run behind one that is started after it. */
const QUEUE_PATIENCE_MS = 2000;

type Creator = Target<"lifecycle" | "pinning" | "places" | "guard" | "waiters" | "storage" | "host">;

/** The gate creates the run by a request of its own, or names another. */
function passGate({ host }: Creator, gate: Gate, create: CreateRequest): Promise<StartedRun> {
  if (gate.kind === "debounce" && (create.hasLiveParts || create.startAt !== undefined)) {
    const given = create.hasLiveParts ? "a stream or a signal as an argument" : "startAt";
    throw invalid(`${create.workflow} is debounced, so it cannot be given ${given}.`);
  }
  if (!create.isNamed) return host.connect(queueIdOf(gate))("enter", { gate, create });
  // No limit of a user's has an empty name.
  const own: Gate = { kind: "singleton", name: "", key: create.runId };
  return host.connect(queueIdOf(own))("enter", { gate: own, create, onward: gate });
}

async function create(target: Creator, request: CreateRequest): Promise<StartedRun> {
  const { loop, lifecycle, pinning, places, guard, waiters, storage, host } = target;
  const { key, input, attributes, runId, workflow, style, instanceId, origin, startAt, retention, schedule } = request;
  const earlier = loop.log.exists ? loop.state : undefined;
  if (earlier && !earlier.deleted) return { created: earlier.header.requestId === key };

  const flow = request.isAdmitted ? undefined : host.programFor(request)?.flowFor?.(input);
  const limits = flow?.limits.length ? flow.limits : request.limits;
  if (flow?.gate) return passGate(target, flow.gate, { ...request, limits });

  const version = request.version ?? pinning.newestVersion;
  const createdAt = loop.clock.now();
  const idBase = Math.max(idBaseAt(createdAt), earlier?.header.idBase ?? 0);
  const chosen = { runId, workflow, style, instanceId, origin, startAt, retention, schedule, limits };
  const header = {
    ...chosen,
    priority: request.priority,
    traceparent: request.traceparent,
    createdAt,
    idBase,
    requestId: key,
    // The index may still list the deleted run of this id, whose row only a report to the same database replaces.
    shard: earlier ? earlier.header.shard : host.index.chooseShard?.(),
  };
  lifecycle.begin({ header, attributes, input, version });
  places.takeReserved();
  if (earlier) storage.commit();
  if (request.isRetry) guard.suspect();
  if (limits) {
    // No code runs before the queue has answered, so this adds nothing to a chain of calls.
    await loop.react();
    await waiters.until(() => awaitedBy(loop.state, WHOLE_RUN)?.status !== "asking", QUEUE_PATIENCE_MS);
  } else if (startAt === undefined || startAt <= createdAt) {
    await loop.react(request);
  }
  return { created: true };
}

export const createHandlers: Handlers<"create", Creator> = { create };
