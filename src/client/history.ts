import { toBase64 } from "../codec/bytes.ts";
import { maskCredentials } from "../codec/masking.ts";
import { type Encoded, toBytes } from "../codec/value.ts";
import type { History } from "../engine/protocol.ts";
import { RunClient } from "./transport.ts";

/** `masked` warns whoever replays it that code which reads those headers may take another path. */
export type ShownHistory = History & { masked?: boolean };

/** A run's log as `checkHistory` takes it. Step inputs are left out, since a replay never reads them. */
export async function fetchHistory(runId: string, { credentials = false } = {}): Promise<ShownHistory> {
  const client = new RunClient(runId);
  let history: ShownHistory = { format: 0, entries: [], blobs: {} };
  const shown = <Value extends Encoded>(value: Value): Value => {
    const masked = credentials ? value : maskCredentials(value);
    if (masked !== value) history.masked = true;
    return masked;
  };
  for (let hasMore = true; hasMore; ) {
    const page = await client.call("entries", { after: history.entries.at(-1)?.seq ?? 0 });
    hasMore = page.hasMore;
    // The run has continued as new since the last page.
    if (page.entries[0]?.type === "created") history = { format: page.format, entries: [], blobs: {} };
    for (const entry of page.entries) {
      if (entry.type === "step" && entry.value !== undefined) entry.value = "-1";
      if (typeof entry.value === "object") {
        history.blobs[entry.value.blob] = toBase64(toBytes(shown((await client.load(entry.value)) ?? "")));
      }
      if (typeof entry.value === "string") entry.value = shown(entry.value);
      history.entries.push(entry);
    }
  }
  return history;
}
