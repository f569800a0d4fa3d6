// Who holds a token. Builds without tenancy know only the token's plain row in the primary's table, whichever Worker they
// are. So that row is always consulted, and never taken from another Worker: a claim that cannot have it goes in a row of
// the Worker's own. A guest's are in its own table, and the primary's have a mark before the token.

import { LIMITS } from "../codec/limits.ts";
import type { Claim } from "../engine/ports.ts";
import type { Statement } from "./d1-schema.ts";
import type { Tables } from "./database.ts";
import { isOwnClaim, standsHere } from "./presence.ts";

/** Longer than any token, so that no token can pass for a marked one. */
const MARK = "~".repeat(LIMITS.nameBytes);

/** Sets row ?1 to the claim ?2, ?3 if the row is missing and `isFree` holds, or if it has the claim ?4, ?5. */
const swap = (isFree: string): string => `INSERT INTO workflow_tokens (token, run_id, claim)
  SELECT ?1, ?2, ?3 WHERE ${isFree} OR EXISTS (SELECT 1 FROM workflow_tokens WHERE token = ?1)
  ON CONFLICT (token) DO UPDATE SET run_id = ?2, claim = ?3 WHERE run_id = ?4 AND claim = ?5`;

const SWAP = swap("TRUE");
const SWAP_UNLESS_OTHER_ROW = `INSERT INTO workflow_tokens (token, run_id, claim)
  SELECT ?1, ?2, ?3 WHERE NOT EXISTS (SELECT 1 FROM primary_tokens WHERE token = ?6)
  ON CONFLICT (token) DO UPDATE SET run_id = ?2, claim = ?3 WHERE run_id = ?4 AND claim = ?5`;
const SWAP_BESIDE_PLAIN_ROW = swap(
  "EXISTS (SELECT 1 FROM primary_tokens WHERE token = ?6 AND run_id = ?4 AND claim = ?5)",
);

const FIND = `SELECT 'own' AS place, run_id AS runId, claim FROM workflow_tokens WHERE token = ?1
  UNION ALL SELECT 'plain', run_id, claim FROM primary_tokens WHERE token = ?2`;

type Rows = { own?: Claim; plain?: Claim };
type Swap = [runId: string, claim: number, oldRunId: string | null, oldClaim: number | null];

const ownKey = ({ isPrimary }: Tables, token: string): string => (isPrimary ? MARK + token : token);
const isSame = (a: Claim, b: Claim): boolean => a.runId === b.runId && a.claim === b.claim;

/** The token that a row's key stands for. */
export const tokenOfKey = (key: string): string => (key.length > MARK.length ? key.slice(MARK.length) : key);

async function rowsAfter(tables: Tables, token: string, ...writes: Statement[]): Promise<Rows> {
  const results = await tables.transact<Claim & { place: keyof Rows }>(...writes, [FIND, ownKey(tables, token), token]);
  return Object.fromEntries((results.at(-1) ?? []).map(({ place, ...claim }) => [place, claim]));
}

/** The plain row may be another Worker's. Then its run is not found here, which is the right answer. */
export async function findHolder(tables: Tables, token: string): Promise<Claim | undefined> {
  const { own, plain } = await rowsAfter(tables, token);
  if (!own || !plain || isSame(own, plain)) return own ?? plain;
  return (await standsHere(token, plain)) ? plain : own;
}

async function claimAsPrimary(tables: Tables, token: string, change: Swap, replacing?: Claim): Promise<Rows> {
  const key = ownKey(tables, token);
  const takePlain: Statement = [SWAP_UNLESS_OTHER_ROW, token, ...change, key];
  if (!replacing) return rowsAfter(tables, token, takePlain);
  const takeOwn: Statement = [SWAP_BESIDE_PLAIN_ROW, key, ...change, token];
  return rowsAfter(tables, token, ...((await isOwnClaim(replacing)) ? [takePlain, takeOwn] : [takeOwn]));
}

async function claimAsGuest(tables: Tables, token: string, change: Swap): Promise<Rows> {
  const rows = await rowsAfter(tables, token, [SWAP_UNLESS_OTHER_ROW, token, ...change, token]);
  if (!rows.plain) return rows;
  if (await standsHere(token, rows.plain)) return { plain: rows.plain };
  return rowsAfter(tables, token, [SWAP, token, ...change]);
}

/** Takes the token if it is free or still held as `replacing`. Returns whoever holds it afterwards. */
export async function claimToken(tables: Tables, token: string, mine: Claim, replacing?: Claim): Promise<Claim> {
  const change: Swap = [mine.runId, mine.claim, replacing?.runId ?? null, replacing?.claim ?? null];
  const { own, plain } = await (tables.isPrimary
    ? claimAsPrimary(tables, token, change, replacing)
    : claimAsGuest(tables, token, change));
  // There is no row if the one that was to be replaced has gone meanwhile.
  return own ?? plain ?? claimToken(tables, token, mine);
}
