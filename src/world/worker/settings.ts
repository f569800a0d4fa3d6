// The Worker's settings for its World. A bad value must not throw: that would stop every run's deliveries.

import { toMilliseconds } from "../../codec/duration.ts";
import { messageOf } from "../../codec/errors.ts";
import { platform } from "../../scope/platform.ts";

const LEASE_MS = { byDefault: 30_000, least: 1000, most: 10 * 60_000 };

/** How long an app may say nothing, once its connection has gone, before its message is given to another. */
export function leaseMs(): number {
  const given = platform().setting("WORKFLOW_WORLD_LEASE");
  try {
    const ms = given === undefined ? LEASE_MS.byDefault : toMilliseconds(given, 0);
    if (ms >= LEASE_MS.least && ms <= LEASE_MS.most) return ms;
    throw new Error(`It is ${JSON.stringify(given)}.`);
  } catch (error) {
    console.error(`WORKFLOW_WORLD_LEASE must be a duration from 1s to 10m. ${messageOf(error)} Using 30s.`);
    return LEASE_MS.byDefault;
  }
}

/** An app's address in the one form in which it is stored and compared, or nothing if it is no such address. */
export function toAppUrl(text: string): string | undefined {
  const url = URL.parse(text.trim());
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash)
    return undefined;
  return url.origin + url.pathname.replace(/\/+$/, "");
}

/** Where the app that was at this address is now. It may have moved more than once, and even back. */
export function currentAddress(appUrl: string): string {
  let current = appUrl;
  for (const move of platform().setting("WORKFLOW_WORLD_MOVES")?.split(",") ?? []) {
    const [from, to] = move.split("=").map(toAppUrl);
    if (!from || !to)
      console.error(`Each of WORKFLOW_WORLD_MOVES must be like https://old.example=https://new.example.`);
    else if (from === current) current = to;
  }
  return current;
}
