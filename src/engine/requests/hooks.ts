import { EntityConflictError, FatalError, HookForceClaimedError, HookNotFoundError } from "../../codec/errors.ts";
import { type Encoded, encodeThrown } from "../../codec/value.ts";
import { parsePartId, partId } from "../../journal/ids.ts";
import { isHeld, isOver, type Mailbox } from "../../journal/state.ts";
import { type HookView, hookView } from "../../journal/views.ts";
import { routeEvent } from "../inbox.ts";
import type { ResumeRequest, TokenRequest } from "../protocol.ts";
import type { Run } from "../run.ts";
import { type Handlers, requireUnfinished } from "./handlers.ts";

export function visibleMailboxes({ state, host }: Run): Mailbox[] {
  const now = host.clock.now();
  return [...state.mailboxes.values()].filter((box) => isHeld(state, box, now) && !state.claiming.has(box));
}

export const viewOf = (run: Run, mailbox: Mailbox): HookView =>
  hookView(run.state, mailbox, (seq) => run.log.read(seq));

/** The token went to another run by force, so the caller should look it up again and not give up. */
function takeoverOf({ state, log }: Run, token: string): Error | undefined {
  const endSeq = state.ops.findLast((op) => op.kind === "hook" && op.name === token)?.endSeq;
  const end = endSeq === undefined ? undefined : log.read(endSeq);
  return end?.type === "failed" && end.takenBy ? new HookForceClaimedError(token, end.takenBy) : undefined;
}

function findMailbox(run: Run, { token, claim }: TokenRequest): Mailbox {
  const { state, host } = run;
  const mailbox = state.mailboxes.get(token);
  if (!mailbox || !isHeld(state, mailbox, host.clock.now()))
    throw takeoverOf(run, token) ?? new HookNotFoundError(token);
  if (!state.claiming.has(mailbox)) return mailbox;
  if (!mailbox.hook || claim !== state.header.idBase + mailbox.claim || isOver(state))
    throw new HookNotFoundError(token);
  // The caller came here by the claim, so it has succeeded, though the index's answer has not arrived.
  run.record({ type: "claimed", op: mailbox.hook.seq });
  run.drive();
  return mailbox;
}

/** A hook's schema, and options whose encoding a crash cut short, are only to be had from the code. */
function replayIfNeeded(run: Run, token: string, needsSchema: boolean): void {
  const { hook, spec } = run.state.mailboxes.get(token) ?? {};
  const lacksSchema = needsSchema && spec?.hasSchema && !run.validators.has(token);
  if (lacksSchema || (hook && hook.inputSeq === undefined)) run.drive();
}

function findOpenMailbox(run: Run, request: ResumeRequest): Mailbox {
  const mailbox = findMailbox(run, request);
  const isWebhook = mailbox.spec.webhook !== undefined;
  if (isOver(run.state) || (request.via === "webhook" && !isWebhook)) throw new HookNotFoundError(request.token);
  if (request.via === "unchecked" && isWebhook) {
    throw new EntityConflictError("This token belongs to a webhook. Send the request to the webhook's own URL.");
  }
  return mailbox;
}

function checkedPayload(run: Run, request: ResumeRequest): Encoded | Promise<Encoded> {
  if (run.state.keys.has(request.key)) return request.payload;
  const { hasSchema } = findOpenMailbox(run, request).spec;
  if (run.validators.has(request.token)) return run.validators.get(request.token)?.(request.payload) ?? request.payload;
  if (!hasSchema) return request.payload;
  throw new EntityConflictError("The run cannot reach this hook's schema just now. See if it is stalled, and retry.");
}

async function accept(run: Run, request: ResumeRequest, payload: Encoded): Promise<HookView | undefined> {
  const { token, key } = request;
  if (run.state.keys.has(key)) {
    const mailbox = run.state.mailboxes.get(token);
    return mailbox && viewOf(run, mailbox);
  }
  const view = viewOf(run, findOpenMailbox(run, request));
  run.record({ type: "payload", token, key }, payload);
  await run.react(request);
  return view;
}

function findById(run: Run, hookId: string): Mailbox {
  const seq = parsePartId(run.state.header, hookId)?.seq;
  const mailbox = visibleMailboxes(run).find((each) => each.seq === seq);
  if (!mailbox) throw new HookNotFoundError(hookId);
  return mailbox;
}

type HookMethod = "hook" | "resume" | "holds" | "reply" | "awaitReply" | "sendEvent" | "abort";

export const hookHandlers: Handlers<HookMethod> = {
  hook(run, request) {
    if ("token" in request) replayIfNeeded(run, request.token, false);
    return run.whenCaughtUp(() => {
      const mailbox = "token" in request ? findMailbox(run, request) : findById(run, request.hookId);
      return { ...viewOf(run, mailbox), manual: mailbox.spec.webhook === "manual" };
    });
  },

  async resume(run, request) {
    const isUnchecked = request.via === "unchecked";
    replayIfNeeded(run, request.token, isUnchecked);
    const payload = isUnchecked ? await run.whenCaughtUp(() => checkedPayload(run, request)) : request.payload;
    return run.whenCaughtUp(() => accept(run, request, payload));
  },

  holds(run, { token, claim, evictFor }) {
    const { state, host } = run;
    const mailbox = state.mailboxes.get(token);
    const stands = mailbox && claim === state.header.idBase + mailbox.claim && isHeld(state, mailbox, host.clock.now());
    if (!stands || !evictFor) return { stands: stands === true };
    if (mailbox.hook && !isOver(state)) {
      const error = encodeThrown(new HookForceClaimedError(token, evictFor.runId, evictFor.hookId));
      run.record({ type: "failed", op: mailbox.hook.seq, takenBy: evictFor.runId }, error);
      run.alarm.needBy(host.clock.now());
    } else {
      run.record({ type: "released", token });
    }
    return { stands: false, evicted: { runId: state.header.runId, hookId: partId("hook", state.header, mailbox.seq) } };
  },

  reply(run, { to, response }) {
    if (isOver(run.state))
      throw new FatalError("The webhook's run has ended, so its caller has been answered already.");
    // A step that is retried answers again, and the first answer stands.
    if (!run.state.replies.has(to)) run.record({ type: "reply", to }, response);
  },

  async awaitReply(run, { to, waitMs }) {
    await run.waiters.until(() => run.state.replies.has(to) || isOver(run.state), waitMs);
    return { response: run.log.valueAt(run.state.replies.get(to)), ended: isOver(run.state) };
  },

  async sendEvent(run, request) {
    requireUnfinished(run, "send an event to");
    run.record({ type: "event", name: request.type, key: request.key }, request.payload);
    if (routeEvent(run, request.type) && !run.state.paused) await run.react(request);
  },

  async abort(run, { id, reason, key }) {
    if (isOver(run.state)) return;
    run.record({ type: "aborted", id, key }, reason);
    await run.react();
  },
};
