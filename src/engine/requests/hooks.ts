import { EntityConflictError, FatalError, HookForceClaimedError, HookNotFoundError } from "../../codec/errors.ts";
import { type Encoded, encodeThrown } from "../../codec/value.ts";
import { parsePartId, partId } from "../../journal/ids.ts";
import { isHeld, isOver, type Mailbox } from "../../journal/state.ts";
import { type HookView, hookView } from "../../journal/views.ts";
import type { ResumeRequest, TokenRequest } from "../protocol.ts";
import { routeEvent } from "../workflow/inbox.ts";
import { type Handlers, type RequestLoop, requireUnfinished, type Target } from "./handlers.ts";

export function visibleMailboxes({ state, clock }: RequestLoop): Mailbox[] {
  const now = clock.now();
  return [...state.mailboxes.values()].filter((box) => isHeld(state, box, now) && !state.claiming.has(box));
}

export const viewOf = (loop: RequestLoop, mailbox: Mailbox): HookView =>
  hookView(loop.state, mailbox, (seq) => loop.log.read(seq));

/** The token went to another run by force, so the caller should look it up again and not give up. */
function takeoverOf({ state, log }: RequestLoop, token: string): Error | undefined {
  const endSeq = state.ops.findLast((op) => op.kind === "hook" && op.name === token)?.endSeq;
  const end = endSeq === undefined ? undefined : log.read(endSeq);
  return end?.type === "failed" && end.takenBy ? new HookForceClaimedError(token, end.takenBy) : undefined;
}

function findMailbox(loop: RequestLoop, { token, claim }: TokenRequest): Mailbox {
  const { state, clock } = loop;
  const mailbox = state.mailboxes.get(token);
  if (!mailbox || !isHeld(state, mailbox, clock.now())) throw takeoverOf(loop, token) ?? new HookNotFoundError(token);
  if (!state.claiming.has(mailbox)) return mailbox;
  if (!mailbox.hook || claim !== state.header.idBase + mailbox.claim || isOver(state))
    throw new HookNotFoundError(token);
  // The caller came here by the claim, so it has succeeded, though the index's answer has not arrived.
  loop.record({ type: "claimed", op: mailbox.hook.seq });
  loop.wake();
  return mailbox;
}

/** A hook's schema, and options whose encoding a crash cut short, are only to be had from the code. */
function replayIfNeeded({ loop, validators }: Target<"validators">, token: string, needsSchema: boolean): void {
  const { hook, spec } = loop.state.mailboxes.get(token) ?? {};
  const lacksSchema = needsSchema && spec?.hasSchema && !validators.has(token);
  if (lacksSchema || (hook && hook.inputSeq === undefined)) loop.wake();
}

function findOpenMailbox(loop: RequestLoop, request: ResumeRequest): Mailbox {
  const mailbox = findMailbox(loop, request);
  const isWebhook = mailbox.spec.webhook !== undefined;
  if (isOver(loop.state) || (request.via === "webhook" && !isWebhook)) throw new HookNotFoundError(request.token);
  if (request.via === "unchecked" && isWebhook) {
    throw new EntityConflictError("This token belongs to a webhook. Send the request to the webhook's own URL.");
  }
  return mailbox;
}

function checkedPayload(
  { loop, validators }: Target<"validators">,
  request: ResumeRequest,
): Encoded | Promise<Encoded> {
  if (loop.state.keys.has(request.key)) return request.payload;
  const { hasSchema } = findOpenMailbox(loop, request).spec;
  if (validators.has(request.token)) return validators.get(request.token)?.(request.payload) ?? request.payload;
  if (!hasSchema) return request.payload;
  throw new EntityConflictError("The run cannot reach this hook's schema just now. See if it is stalled, and retry.");
}

async function accept(loop: RequestLoop, request: ResumeRequest, payload: Encoded): Promise<HookView | undefined> {
  const { token, key } = request;
  if (loop.state.keys.has(key)) {
    const mailbox = loop.state.mailboxes.get(token);
    return mailbox && viewOf(loop, mailbox);
  }
  const view = viewOf(loop, findOpenMailbox(loop, request));
  loop.record({ type: "payload", token, key }, payload);
  await loop.react(request);
  return view;
}

function findById(loop: RequestLoop, hookId: string): Mailbox {
  const seq = parsePartId(loop.state.header, hookId)?.seq;
  const mailbox = visibleMailboxes(loop).find((each) => each.seq === seq);
  if (!mailbox) throw new HookNotFoundError(hookId);
  return mailbox;
}

type HookMethod = "hook" | "resume" | "holds" | "reply" | "awaitReply" | "sendEvent" | "abort";

export const hookHandlers: Handlers<HookMethod, Target<"validators" | "runner" | "waiters">> = {
  hook(target, request) {
    const { loop } = target;
    if ("token" in request) replayIfNeeded(target, request.token, false);
    return loop.whenCaughtUp(() => {
      const mailbox = "token" in request ? findMailbox(loop, request) : findById(loop, request.hookId);
      return { ...viewOf(loop, mailbox), manual: mailbox.spec.webhook === "manual" };
    });
  },

  async resume(target, request) {
    const { loop } = target;
    const isUnchecked = request.via === "unchecked";
    replayIfNeeded(target, request.token, isUnchecked);
    const payload = isUnchecked ? await loop.whenCaughtUp(() => checkedPayload(target, request)) : request.payload;
    return loop.whenCaughtUp(() => accept(loop, request, payload));
  },

  holds({ loop, runner }, { token, claim, evictFor }) {
    const { state, clock } = loop;
    const mailbox = state.mailboxes.get(token);
    const stands = mailbox && claim === state.header.idBase + mailbox.claim && isHeld(state, mailbox, clock.now());
    if (!stands || !evictFor) return { stands: stands === true };
    if (mailbox.hook && !isOver(state)) {
      const error = encodeThrown(new HookForceClaimedError(token, evictFor.runId, evictFor.hookId));
      loop.record({ type: "failed", op: mailbox.hook.seq, takenBy: evictFor.runId }, error);
      runner.defer();
    } else {
      loop.record({ type: "released", token });
    }
    return { stands: false, evicted: { runId: state.header.runId, hookId: partId("hook", state.header, mailbox.seq) } };
  },

  reply({ loop }, { to, response }) {
    if (isOver(loop.state))
      throw new FatalError("The webhook's run has ended, so its caller has been answered already.");
    // A step that is retried answers again, and the first answer stands.
    if (!loop.state.replies.has(to)) loop.record({ type: "reply", to }, response);
  },

  async awaitReply({ loop, waiters }, { to, waitMs }) {
    await waiters.until(() => loop.state.replies.has(to) || isOver(loop.state), waitMs);
    return { response: loop.log.valueAt(loop.state.replies.get(to)), ended: isOver(loop.state) };
  },

  async sendEvent({ loop, runner }, request) {
    requireUnfinished(loop.state, "send an event to");
    loop.record({ type: "event", name: request.type, key: request.key }, request.payload);
    if (routeEvent(loop, request.type, (op) => runner.isListeningTo(op)) && !loop.state.paused)
      await loop.react(request);
  },

  async abort({ loop }, { id, reason, key, defer }) {
    if (isOver(loop.state)) return;
    loop.record({ type: "aborted", id, key }, reason);
    await loop.react({ defer });
  },
};
