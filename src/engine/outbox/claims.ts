// Getting a custom token for a hook.
import { HookConflictError } from "../../codec/errors.ts";
import { encodeThrown } from "../../codec/value.ts";
import type { HookRef } from "../../journal/entries.ts";
import { partId } from "../../journal/ids.ts";
import { isOver, type Mailbox } from "../../journal/state.ts";
import type { Host } from "../host.ts";
import type { Claim } from "../ports.ts";
import { type HomePorts, homeOf } from "./home.ts";

const CLAIM_ROUNDS = 8;

type Ports = Pick<Host, "index" | "connect"> & HomePorts;

interface Contest {
  lostTo?: string;
  evicted?: HookRef;
}

/** The index only points at a run. Whether the token is taken is for that run to say. */
async function contend(ports: Ports, mailbox: Mailbox, isWanted: () => boolean): Promise<Contest> {
  const { loop, index, connect } = ports;
  const { header } = loop.state;
  const { token, force } = mailbox.spec;
  const mine = { runId: header.runId, claim: header.idBase + mailbox.claim };
  const evictFor = force ? { runId: header.runId, hookId: partId("hook", header, mailbox.seq) } : undefined;
  let stale: Claim | undefined;
  let evicted: HookRef | undefined;
  for (let round = 0; round < CLAIM_ROUNDS && isWanted(); round++) {
    stale = await index.claim(token, mine, stale, homeOf(ports));
    const { runId, claim } = stale;
    if (runId === mine.runId && claim === mine.claim) return { evicted };
    if (runId === mine.runId || !isWanted()) continue;
    const answer = await connect(runId)("holds", { token, claim, evictFor });
    if (answer.stands) return { lostTo: runId };
    evicted = answer.evicted ?? evicted;
  }
  if (isWanted()) throw new Error("Other runs kept taking the token first.");
  return {};
}

export async function claimToken(ports: Ports, mailbox: Mailbox): Promise<void> {
  const { loop } = ports;
  const { claim, hook, spec } = mailbox;
  const isWanted = (): boolean => !isOver(loop.state) && loop.state.claiming.has(mailbox) && mailbox.claim === claim;
  const { lostTo: heldBy, evicted } = await contend(ports, mailbox, isWanted);
  if (!hook || !isWanted()) return;
  if (heldBy) {
    loop.record({ type: "failed", op: hook.seq, heldBy }, encodeThrown(new HookConflictError(spec.token, heldBy)));
  } else {
    loop.record({ type: "claimed", op: hook.seq, from: evicted });
  }
  loop.wake();
}
