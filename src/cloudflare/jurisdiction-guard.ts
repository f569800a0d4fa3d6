// Keeps an object from answering for a run that is in another jurisdiction.
import { encodeThrown } from "../codec/value.ts";
import type { Reply } from "../engine/protocol.ts";
import { realAfter, realNow } from "../scope/natives.ts";
import { indexBindings, jurisdiction } from "./bindings.ts";
import { checkJurisdiction, knownVerdict } from "./d1-jurisdiction.ts";
import { workerId } from "./presence.ts";

/** Runs go on while the index is down, so it is given this long to answer, and is then left alone for a while. */
const PATIENCE_MS = 1000;
const RESPITE_MS = 10_000;

let failedAt = Number.NEGATIVE_INFINITY;

const check = async (): Promise<void> => checkJurisdiction(indexBindings()[0], workerId(), 1);

async function ask(): Promise<Reply | undefined> {
  const { promise, resolve } = Promise.withResolvers<void>();
  const cancelTimer = realAfter(PATIENCE_MS, resolve);
  check().then(resolve, () => resolve());
  await promise.finally(cancelTimer);
  const verdict = knownVerdict();
  if (!verdict) failedAt = realNow();
  return verdict?.refusal && { error: encodeThrown(verdict.refusal) };
}

/**
 * Gives nothing at once if the call may go on. An isolate asks the index once: before its first call if it has a
 * jurisdiction, and otherwise only when it has use for the index anyway, or fails to find a run.
 */
export function jurisdictionRefusal({ isMiss = false } = {}): Promise<Reply | undefined> | undefined {
  const verdict = knownVerdict();
  if (verdict) return verdict.refusal && Promise.resolve({ error: encodeThrown(verdict.refusal) });
  const isWorthAsking = (isMiss || jurisdiction() !== undefined) && realNow() - failedAt > RESPITE_MS;
  return isWorthAsking ? ask() : undefined;
}
