// What can be done to a run from outside.
import * as z from "zod/mini";
import { sendEvent } from "../../classes/instance.ts";
import { deliver } from "../../client/hooks.ts";
import { Run } from "../../client/run.ts";
import { callRun, newKey } from "../../client/transport.ts";
import { EntityConflictError } from "../../codec/errors.ts";
import { optional } from "../fields.ts";
import { Presenter } from "../present.ts";
import { runIdReply, runReply } from "../replies.ts";
import { IDEMPOTENCY_HEADER, idempotencyKeyOf, type Route, route } from "../route.ts";

/** An action that answers with the run as it is afterwards, without its values. */
function action<Body>(
  verb: string,
  summary: string,
  act: (run: Run, body: Body) => Promise<unknown>,
  body?: z.ZodMiniType<Body>,
): Route {
  return route({
    name: `${verb}Run`,
    summary,
    method: "POST",
    path: `/runs/:id/${verb}` as "/runs/:id/verb",
    body,
    reply: z.union([runReply, runIdReply]),
    async handle({ params: { id }, body }) {
      await act(new Run(id), body);
      // The action has had its effect, even if the run, with no retention, is gone already.
      const view = await callRun(id, "describe", {}).catch(() => undefined);
      return view ? new Presenter(id, { resolveData: "none" }).run(view) : { runId: id };
    },
  });
}

const cancelBody = z.strictObject({
  graceful: optional(z.boolean(), "Lets the workflow clean up, or a class roll back."),
  cancelReason: z.optional(z.string()),
});

const label = z.strictObject({
  name: z.string(),
  count: z.optional(z.int().check(z.gte(1))),
  type: z.optional(z.enum(["do", "sleep", "waitForEvent"])),
});

const restartBody = z.strictObject({
  from: optional(
    z.union([z.string(), label], "Give a step's id, or { name, count?, type? }"),
    "The step to run again, with everything after it. By default the run starts over.",
  ),
});

export const retryBody = z.strictObject({
  upgrade: optional(z.boolean(), "A retry goes on with the newest version, if that matches the run's history."),
  force: optional(z.boolean(), "A retry goes ahead even if that may repeat a step that has had its effect."),
});

/** As a bulk job would do it. */
async function retry({ runId }: Run, options: z.infer<typeof retryBody>): Promise<void> {
  const request = { action: "retry", filter: { status: ["failed"] }, beganAt: Number.MAX_SAFE_INTEGER } as const;
  if ((await callRun(runId, "bulk", { ...request, ...options, key: newKey() })) === "skipped") {
    throw new EntityConflictError(`Cannot retry run ${runId}: it has not failed.`);
  }
}

const wakeRun = route({
  name: "wakeRun",
  summary: "End a run's sleeps early, or begin a run that is waiting for its startAt",
  method: "POST",
  path: "/runs/:id/wake",
  body: z.strictObject({ correlationIds: optional(z.array(z.string()), "The sleeps to end. All by default.") }),
  reply: z.object({ ...runIdReply.shape, stoppedCount: z.number() }),
  handle: async ({ params: { id }, body }) => ({ runId: id, ...(await new Run(id).wakeUp(body)) }),
});

const deleteRun = route({
  name: "deleteRun",
  summary: "Stop a run and remove all that is stored of it",
  method: "DELETE",
  path: "/runs/:id",
  reply: runIdReply,
  async handle({ params: { id } }) {
    await new Run(id).delete();
    return { runId: id };
  },
});

const sendRunEvent = route({
  name: "sendEvent",
  summary: "Send an event to a class-style run",
  method: "POST",
  path: "/runs/:id/events",
  headers: IDEMPOTENCY_HEADER,
  body: z.strictObject({ type: z.string(), payload: z.optional(z.unknown()) }),
  reply: runIdReply,
  async handle({ request, params: { id }, body: { type, payload } }) {
    const key = idempotencyKeyOf(request);
    if ((await callRun(id, "describe", {})).style !== "classes") {
      throw new EntityConflictError('A "use workflow" run never reads events. Send a payload to one of its hooks.');
    }
    await sendEvent(id, type, payload, key && JSON.stringify(["event", type, key]));
    return { runId: id };
  },
});

const resumeHook = route({
  name: "resumeHook",
  summary: "Give a payload to the hook that holds a token",
  method: "POST",
  path: "/hooks/:token",
  headers: IDEMPOTENCY_HEADER,
  body: optional(z.unknown(), "The payload, which the hook's schema checks."),
  reply: runIdReply,
  async handle({ request, params: { token }, body }) {
    const { runId } = await deliver(token, body, { unchecked: true, idempotencyKey: idempotencyKeyOf(request) });
    return { runId };
  },
});

export const controlRoutes = [
  action("cancel", "Cancel a run", (run, options) => run.cancel(options), cancelBody),
  action("pause", "Pause a run", (run) => run.pause()),
  action("resume", "Resume a paused run", (run) => run.resume()),
  action(
    "restart",
    "Restart a run, from its start or from a step",
    (run, options) => run.restart(options),
    restartBody,
  ),
  action("retry", "Run a failed run again from the step at fault", retry, retryBody),
  action("upgrade", "Move a run to the newest version, if its history matches", (run) => run.upgrade()),
  wakeRun,
  deleteRun,
  sendRunEvent,
  resumeHook,
];
