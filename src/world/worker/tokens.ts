// Gets hooks their tokens. As for every run, a row in the index only points at a holder, which has the last word. So
// the runs of a World and the Worker's own share one space of tokens.
import { EntityConflictError, invalid } from "../../codec/errors.ts";
import { checkName } from "../../codec/names.ts";
import type { Claim } from "../../engine/ports.ts";
import type { RequestOf } from "../../engine/protocol.ts";
import type { FormerOwner } from "../protocol.ts";
import type { Core } from "./core.ts";
import { append, requireUnfinished, type Write, writableRun } from "./events.ts";
import { isHeld, isOver, versionAt } from "./state.ts";

/** A hook's id does not name its run, so the index has it too, as a token with this before it. */
export const HOOK_ID_PREFIX = "perdure:world-hook:";

const CLAIM_ROUNDS = 8;
/** An older runtime would not understand that its hook was taken, and would wait on it for ever. */
const UNDERSTANDS_TAKEOVER_FROM = 8;

type Verdict = { stands: boolean; evicted?: FormerOwner };
type Contest = { lostTo?: string; evicted?: FormerOwner };

export class Tokens {
  readonly #core: Core;
  /** The claims that are being made, by token. Each promise resolves once its event has been recorded. */
  readonly #pending = new Map<string, { claim: number; settled: Promise<unknown> }>();

  constructor(core: Core) {
    this.#core = core;
  }

  /** Those that the index must keep. */
  liveClaims(): number[] {
    const { state, ports } = this.#core;
    const held = state.tokens.values().filter((hook) => isHeld(state, hook, ports.clock.now()));
    return [...held, ...this.#pending.values()].map(({ claim }) => claim ?? 0);
  }

  /** The index can point here a moment before the hook exists. */
  async settled(): Promise<void> {
    await Promise.all(this.#pending.values().map(({ settled }) => settled));
  }

  /** Records `hook_created`, or `hook_conflict` if the token is another's. Gives the event's slot. */
  async create(write: Write, runId: string): Promise<number> {
    const { state } = this.#core;
    const token = checkName("A hook's token", write.data?.token);
    if (token.startsWith(HOOK_ID_PREFIX)) throw invalid(`Tokens that begin with "${HOOK_ID_PREFIX}" are reserved.`);
    while (this.#pending.has(token)) await this.#pending.get(token)?.settled;
    const earlier = this.#earlierAnswer(write, runId);
    if (earlier !== undefined) return earlier;
    // A number is never used twice, even after a crash, or a rival that was told it had lapsed could replace it.
    const claim = versionAt(writableRun(this.#core, write, runId), this.#core.record({ type: "claiming" }).seq);
    const { promise: settled, resolve } = Promise.withResolvers<void>();
    this.#pending.set(token, { claim, settled });
    try {
      this.#core.commit();
      const own = state.tokens.get(token)?.status === "live" && !write.data?.force;
      const contest = own ? { lostTo: runId } : await this.#claimBoth(write, token, { runId, claim });
      return this.#earlierAnswer(write, runId) ?? append(this.#core, answerTo(write, contest, claim));
    } finally {
      this.#pending.delete(token);
      this.#core.commit();
      resolve();
    }
  }

  /** Whether the claim stands. With `evictFor` it is given up. */
  async holds({ token, claim, evictFor }: RequestOf<"holds">): Promise<Verdict> {
    const { state, ports } = this.#core;
    const pending = this.#pending.get(token);
    if (pending?.claim === claim) await pending.settled;
    const [hook, run] = [state.tokens.get(token), state.run];
    if (!run || hook?.claim !== claim) return { stands: false };
    const { runId, workflowName, deploymentId, specVersion } = run;
    const evicted = { runId, hookId: hook.hookId, workflowName, deploymentId, runSpecVersion: specVersion };
    const isRepeat = evictFor && hook.takenBy?.runId === evictFor.runId && hook.takenBy.hookId === evictFor.hookId;
    if (isRepeat) return { stands: false, evicted };
    if (!isHeld(state, hook, ports.clock.now())) return { stands: false };
    if (!evictFor || (!isOver(state) && (specVersion ?? 0) < UNDERSTANDS_TAKEOVER_FROM)) return { stands: true };
    const data = { token, forceClaimedBy: { runId: evictFor.runId, hookId: evictFor.hookId } };
    append(this.#core, { eventType: "hook_disposed", correlationId: hook.hookId, specVersion, data });
    this.#core.commit();
    return { stands: false, evicted };
  }

  /** Throws if the hook cannot be created. A second replay that asks for a refused hook is told of the same conflict. */
  #earlierAnswer(write: Write, runId: string): number | undefined {
    const { state } = this.#core;
    const repeated = state.slotsByKey.get(write.key ?? "");
    if (repeated !== undefined) return repeated;
    requireUnfinished(writableRun(this.#core, write, runId), write);
    const hook = state.hooks.get(write.correlationId ?? "");
    if (hook && hook.status !== "refused") throw new EntityConflictError(`${hook.hookId} exists already.`);
    return hook?.slot;
  }

  async #claimBoth(write: Write, token: string, mine: Claim): Promise<Contest> {
    const { correlationId: hookId = "", data } = write;
    const evictFor = data?.force ? { runId: mine.runId, hookId } : undefined;
    const { connect } = this.#core.ports;
    const ask = ({ runId, claim }: Claim): Promise<Verdict> =>
      runId === mine.runId
        ? this.holds({ token, claim, evictFor })
        : connect(runId)("holds", { token, claim, evictFor });
    // Both must have ended before the claim is let go, or one could take a token after this run has been passed over.
    const [contest, byId] = await Promise.allSettled([
      this.#contend(token, mine, ask),
      this.#contend(HOOK_ID_PREFIX + hookId, mine, async () => ({ stands: false })),
    ]);
    if (contest.status === "rejected") throw contest.reason;
    if (byId.status === "rejected") throw byId.reason;
    return contest.value;
  }

  async #contend(token: string, mine: Claim, ask: (holder: Claim) => Promise<Verdict>): Promise<Contest> {
    let holder: Claim | undefined;
    let evicted: FormerOwner | undefined;
    for (let round = 0; round < CLAIM_ROUNDS; round++) {
      holder = await this.#core.ports.index.claim(token, mine, holder, this.#core.home);
      if (holder.runId === mine.runId && holder.claim === mine.claim) return { evicted };
      const verdict = await ask(holder);
      if (verdict.stands) return { lostTo: holder.runId };
      evicted = verdict.evicted ?? evicted;
    }
    throw Object.assign(new Error("Other runs kept taking the token first."), { retryable: true });
  }
}

function answerTo(write: Write, { lostTo, evicted }: Contest, claim: number): Write {
  if (lostTo === undefined) return { ...write, claim, data: { ...write.data, forceClaimedFrom: evicted } };
  const { key, correlationId, specVersion, data: { token, force } = {} } = write;
  const forceRefusedReason = force ? ("victim-spec-version" as const) : undefined;
  const data = { token, conflictingRunId: lostTo, forceRefusedReason };
  return { eventType: "hook_conflict", key, correlationId, specVersion, data };
}
