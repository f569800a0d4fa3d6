import { toHex, toUtf8 } from "../codec/bytes.ts";
import type { Header } from "./entries.ts";

const CROCKFORD = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";
const RUN_PREFIX = "wrun_";
const ULID = "[0-9A-HJKMNP-TV-Z]{26}";
const NUMBER_DIGITS = 11;
const RUN_ID = new RegExp(`^${RUN_PREFIX}${ULID}$`);
const PART_ID = new RegExp(`^(step|hook|wait|evnt)_(${ULID})([0-9A-HJKMNP-TV-Z]{${NUMBER_DIGITS}})([0-9]?)$`);
const GENERATED_TOKEN = new RegExp(`^whtk_(${ULID})[0-9a-f]{32}$`);

export type PartKind = "step" | "hook" | "wait" | "evnt";

export const isRunId = (id: unknown): id is string => typeof id === "string" && RUN_ID.test(id);

/** The same parts always give the same id, which is how one key means one run without asking the index. */
export async function derivedRunId(...parts: string[]): Promise<string> {
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", toUtf8(JSON.stringify(parts))));
  // The first character of a ULID carries three bits only.
  return RUN_PREFIX + Array.from(digest.subarray(0, 26), (byte, at) => CROCKFORD[byte % (at ? 32 : 8)]).join("");
}

/** Leaves room for 1,024 entries a millisecond before a later run of the same id could repeat a number. */
export const idBaseAt = (now: number): number => now * 1024;

export function partId(kind: PartKind, { runId, idBase }: Header, seq: number): string {
  let digits = "";
  for (let rest = idBase + seq; digits.length < NUMBER_DIGITS; rest = Math.floor(rest / 32)) {
    digits = CROCKFORD[rest % 32] + digits;
  }
  return `${kind}_${runId.slice(RUN_PREFIX.length)}${digits}`;
}

export function runIdOfPart(id: unknown): string | undefined {
  const match = typeof id === "string" ? PART_ID.exec(id) : null;
  return match ? RUN_PREFIX + match[2] : undefined;
}

/** The sequence number in one of this run's ids. An event id ends in its place among its entry's events. */
export function parsePartId(header: Header, id: string): { kind: PartKind; seq: number; place: number } | undefined {
  const [, kind, run, digits = "", place] = PART_ID.exec(id) ?? [];
  if (RUN_PREFIX + run !== header.runId || (kind === "evnt") !== (place !== "")) return undefined;
  const number = [...digits].reduce((sum, digit) => sum * 32 + CROCKFORD.indexOf(digit), 0);
  return { kind: kind as PartKind, seq: number - header.idBase, place: Number(place) };
}

export const generatedToken = (runId: string, secret: Uint8Array): string =>
  `whtk_${runId.slice(RUN_PREFIX.length)}${toHex(secret)}`;

export function runIdOfToken(token: string): string | undefined {
  const match = GENERATED_TOKEN.exec(token);
  return match ? RUN_PREFIX + match[1] : undefined;
}
