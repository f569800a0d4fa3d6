// What `continueAsNew` takes from the old log into the new one.
import type { Fact, Value } from "../journal/entries.ts";
import { isUnconfirmed } from "../journal/state.ts";
import type { Loop } from "./loop.ts";
import type { LiveExecution } from "./workflow/execution.ts";

/** A webhook's caller may not have fetched its reply yet. */
const CARRIED_REPLIES = 16;
const REPLY_GRACE_MS = 60_000;

type Reader = Pick<Loop, "state" | "log" | "clock">;
type Progress = Pick<LiveExecution, "hooks">;

export interface Carried {
  fact: Fact;
  value?: Value;
}

function tokens({ state, log }: Reader): Carried[] {
  return [...state.mailboxes.values()]
    .filter((mailbox) => mailbox.hook && !state.claiming.has(mailbox))
    .map(({ spec, claim, hook, seq }) => ({
      fact: { type: "carried", ...spec, claim },
      value: log.read(hook?.inputSeq ?? seq).value,
    }));
}

function unreadPayloads({ state }: Reader, { hooks }: Progress): number[] {
  const byToken = new Map<string, number[]>();
  for (const [op, { taken }] of hooks) if (op.registered) byToken.set(op.name, op.payloads.slice(taken));
  // A carried token that is still open may have been sent more before its hook was created again.
  for (const [token, seqs] of state.unread) if (state.mailboxes.has(token)) byToken.set(token, seqs);
  return [...byToken.values(), ...state.inbox.values()].flat();
}

function messages({ state, log, clock }: Reader, unread: number[]): Carried[] {
  const replies = [...state.replies.values()]
    .slice(-CARRIED_REPLIES)
    .filter((seq) => log.read(seq).at > clock.now() - REPLY_GRACE_MS);
  return [...unread, ...replies].flatMap((seq): Carried[] => {
    const entry = log.read(seq);
    const { value } = entry;
    if (entry.type === "payload") return [{ fact: { type: "payload", token: entry.token }, value }];
    if (entry.type === "event") return [{ fact: { type: "event", name: entry.name }, value }];
    return entry.type === "reply" ? [{ fact: { type: "reply", to: entry.to }, value }] : [];
  });
}

/** The signals in `passedOn` stay connected to their followers, and aborts that are owed to other runs stay owed. */
export function forwardings({ state, log }: Reader, passedOn: string[]): Carried[] {
  const { aborts, followers, owed } = state.signals;
  // The new generation numbers its own signals afresh, so one that stays behind must not keep its id.
  const newId = (id: string): string => (passedOn.includes(id) ? id : `${state.generation}/${id}`);
  const kept = [...followers.values()].filter((follower) => owed.has(follower) || passedOn.includes(follower.id));
  const following = kept.map((each): Carried => {
    const step = isUnconfirmed(state, each) ? each.step : undefined;
    return { fact: { type: "follower", ...each, id: newId(each.id), step } };
  });
  const raised = [...new Set(kept.map(({ id }) => id))].flatMap((id): Carried[] => {
    const seq = aborts.get(id);
    return seq === undefined ? [] : [{ fact: { type: "raised", id: newId(id) }, value: log.read(seq).value }];
  });
  return [...following, ...raised];
}

/** Those of the signals in the arguments, and those from outside that may be in a payload that is carried. */
function aborts({ state, log }: Reader, passedOn: string[], unread: number[]): Carried[] {
  const since = unread.reduce((oldest, seq) => Math.min(oldest, seq), state.lastSeq);
  return [...state.signals.aborts].flatMap(([id, seq]): Carried[] => {
    const mayBeUnread = seq > since && !id.startsWith(`${state.header.runId}:`);
    const entry = passedOn.includes(id) || mayBeUnread ? log.read(seq) : undefined;
    return entry?.type === "aborted" ? [{ fact: { type: "aborted", id }, value: entry.value }] : [];
  });
}

/** `signals` are the ids of the abort signals among the new generation's arguments. */
export function carryOver(reader: Reader, progress: Progress, signals: string[]): Carried[] {
  const unread = unreadPayloads(reader, progress);
  return [
    ...tokens(reader),
    ...messages(reader, unread),
    ...aborts(reader, signals, unread),
    ...forwardings(reader, signals),
  ];
}
