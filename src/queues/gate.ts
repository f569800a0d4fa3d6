// Decides which run a start of a singleton or debounced workflow comes to.
import { WorkflowRunNotFoundError } from "../codec/errors.ts";
import type { Gate, RequestOf, StartedRun } from "../engine/protocol.ts";
import { queueIdOf } from "../journal/tickets.ts";
import type { Line } from "./line.ts";
import type { Holder, QueueHost } from "./ports.ts";

/** No repeat of a request is on its way for longer. */
const MEMORY_MS = 5 * 60_000;
const REMEMBERED_STARTS = 256;
/** A debounced run that waits for a place beyond its time takes further starts for this long. */
const GRACE_MS = 60 * 60_000;
/** How long an id stands for another run, whatever the retention. */
const ALIAS_MS = { least: 24 * 60 * 60_000, most: 100 * 365 * 24 * 60 * 60_000 };

type Request = RequestOf<"enter">;

export interface GatePorts extends Pick<QueueHost, "connect" | "clock"> {
  line: Line;
  /** Writes what has changed, and arms the alarm. */
  commit(): void;
  /** When to ask a new holder whether it exists. */
  auditAt(): number;
}

function unlessGone(error: unknown): undefined {
  if (WorkflowRunNotFoundError.is(error)) return undefined;
  throw error;
}

async function create({ connect, commit }: GatePorts, request: Request["create"]): Promise<StartedRun> {
  commit();
  const { created } = await connect(request.runId)("create", { ...request, isAdmitted: true, defer: true });
  return { runId: request.runId, instanceId: request.instanceId, created };
}

async function debounce(ports: GatePorts, request: Request): Promise<StartedRun> {
  const { line, connect, clock } = ports;
  const { waitMs = 0, maxWaitMs } = request.gate;
  const { pending } = line.record;
  const merging = { create: request.create, waitMs, maxWaitMs };
  const merged = pending && (await connect(pending.runId)("supersede", merging).catch(unlessGone));
  const startAt = clock.now() + Math.min(waitMs, maxWaitMs ?? waitMs);
  line.change({ pending: { runId: (merged ?? request.create).runId, until: startAt + GRACE_MS } });
  return merged ? { ...merged, created: true } : create(ports, { ...request.create, startAt });
}

async function singleton(ports: GatePorts, { gate, create: request }: Request): Promise<StartedRun> {
  const { line, connect, clock } = ports;
  const { runId, key } = request;
  const rivalOf = (): Holder | undefined => line.holders.values().find(({ ticket }) => ticket !== key);
  for (let rival = rivalOf(); rival; rival = rivalOf()) {
    const view = await connect(rival.runId)("describe", {}).catch(unlessGone);
    const isUnfinished = view !== undefined && view.completedAt === undefined;
    if (isUnfinished && rival.runId === runId) return create(ports, request);
    if (isUnfinished && gate.mode === "skip") return { runId: view.runId, instanceId: view.instanceId, created: true };
    const cancel = { key, defer: true, reason: `${runId} has taken its place` };
    // It may end by itself meanwhile, and is looked at again.
    if (isUnfinished)
      await connect(rival.runId)("cancel", cancel).catch((error) =>
        error?.status < 500 ? undefined : Promise.reject(error),
      );
    else line.leave(rival.ticket);
    line.advance(clock.now(), () => clock.now());
    // The count of those who wait must be written in the same turn as the line itself.
    ports.commit();
  }
  line.join({ ticket: key, runId, holder: runId, priority: 0, since: clock.now() }, ports.auditAt());
  return create(ports, request);
}

/**
 * Starts that name one run, as by an idempotency key, meet here first. Only one of them goes on to the workflow's gate,
 * where a second would cancel the first, or count again. The rest get the run that it came to.
 */
async function once(ports: GatePorts, request: Request["create"], gate: Gate): Promise<StartedRun> {
  const { line, connect, clock } = ports;
  const earlier = await connect(line.record.pending?.runId ?? request.runId)("describe", {}).catch(unlessGone);
  if (earlier?.runId === request.runId) return create(ports, request);
  if (earlier) return { runId: earlier.runId, instanceId: earlier.instanceId, created: false };
  const run = await connect(queueIdOf(gate))("enter", { gate, create: request });
  const { runId = request.runId } = run;
  const { success, error } = request.retention;
  const keptMs = Math.max(success ?? ALIAS_MS.most, error ?? ALIAS_MS.most, ALIAS_MS.least);
  line.change({ pending: runId === request.runId ? undefined : { runId, until: clock.now() + keptMs } });
  return run;
}

function decide(ports: GatePorts, request: Request): Promise<StartedRun> {
  if (request.onward) return once(ports, request.create, request.onward);
  return request.gate.kind === "debounce" ? debounce(ports, request) : singleton(ports, request);
}

/** The caller lets one start in at a time. */
export async function admitStart(ports: GatePorts, request: Request): Promise<StartedRun> {
  const { line, clock } = ports;
  const { key } = request.create;
  const known = line.record.starts?.find(([each]) => each === key);
  if (known) return known[1];
  const run = await decide(ports, request);
  const recent = (line.record.starts ?? []).filter(([, , until]) => until > clock.now()).slice(1 - REMEMBERED_STARTS);
  line.change({ starts: [...recent, [key, run, clock.now() + MEMORY_MS]] });
  return run;
}
