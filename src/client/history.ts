import { toBase64 } from "../codec/bytes.ts";
import { toBytes } from "../codec/value.ts";
import type { History } from "../engine/protocol.ts";
import { RunClient } from "./transport.ts";

/** A run's log as `checkHistory` takes it. Step inputs are left out, since a replay never reads them. */
export async function fetchHistory(runId: string): Promise<History> {
  const client = new RunClient(runId);
  let history: History = { format: 0, entries: [], blobs: {} };
  for (let hasMore = true; hasMore; ) {
    const page = await client.call("entries", { after: history.entries.at(-1)?.seq ?? 0 });
    hasMore = page.hasMore;
    // The run has continued as new since the last page.
    if (page.entries[0]?.type === "created") history = { format: page.format, entries: [], blobs: {} };
    for (const entry of page.entries) {
      if (entry.type === "step" && entry.value !== undefined) entry.value = "-1";
      if (typeof entry.value === "object") {
        history.blobs[entry.value.blob] = toBase64(toBytes((await client.load(entry.value)) ?? ""));
      }
      history.entries.push(entry);
    }
  }
  return history;
}
