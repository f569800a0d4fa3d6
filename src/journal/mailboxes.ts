// The part of the fold that keeps track of tokens and their payloads.
import type { EntryOf, HookSpec } from "./entries.ts";
import type { HookOp, Mailbox, RunState } from "./state.ts";

export function specOf({ token, custom, webhook, force, retainUntil, hasSchema }: HookSpec): HookSpec {
  return { token, custom, webhook, force, retainUntil, hasSchema };
}

export function openMailbox(state: RunState, hook: HookOp, entry: EntryOf<"hook">): void {
  const earlier = state.mailboxes.get(entry.token);
  // The run's own live hook has the token. The engine records the conflict next.
  if (earlier?.hook) return;
  const mailbox = { spec: specOf(entry), claim: earlier?.claim ?? entry.seq, seq: entry.seq, at: entry.at, hook };
  const isClaimed = !entry.custom || (earlier !== undefined && !state.claiming.delete(earlier));
  state.mailboxes.set(entry.token, mailbox);
  state.indexSeq = entry.seq;
  if (isClaimed) register(state, hook, entry.seq);
  else state.claiming.add(mailbox);
}

export function register(state: RunState, hook: HookOp, seq: number): void {
  if (hook.registered) return;
  hook.registered = true;
  state.deliveries.push({ seq, op: hook });
  for (const payload of state.unread.get(hook.name) ?? []) receive(state, hook, payload);
  state.unread.delete(hook.name);
}

export function receive(state: RunState, hook: HookOp, seq: number): void {
  hook.payloads.push(seq);
  state.deliveries.push({ seq, op: hook });
}

export function closeMailbox(state: RunState, mailbox: Mailbox): void {
  state.mailboxes.delete(mailbox.spec.token);
  state.claiming.delete(mailbox);
  state.indexSeq = state.lastSeq;
}
