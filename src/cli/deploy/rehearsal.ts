// Tries a build on the live Worker's runs before it is deployed.
import type { RunJson, VersionsJson } from "../../http/replies.ts";
import { type Api, ApiError, unfinishedRuns, unlessDeleted } from "../api.ts";
import type { Stall } from "../check/check.ts";
import { fetchHistories } from "../check/histories.ts";
import type { Replayer } from "../check/replayer.ts";
import { note } from "../terminal.ts";

const SAMPLED_FROM = 100;

export interface Rehearsal {
  checked: number;
  stalls: Stall[];
  /** Runs that have stalled on the live Worker, and that this build does not mend. */
  stillStalled: Stall[];
}

/** A run whose key is missing may never be readable again, and must not stand in the way of every deploy. */
function passOver(error: unknown, runId: string): undefined {
  if (!(error instanceof ApiError && error.code === "encryption_key")) return unlessDeleted(error);
  note(`${runId} was not checked. ${error.message}`);
}

/** Replays each run whose version the build lacks, and of each version that it has, one run, to see that it loads. */
export async function rehearse(
  api: Api,
  list: VersionsJson | undefined,
  carried: string[],
  replayer: Replayer,
): Promise<Rehearsal> {
  const rehearsal: Rehearsal = { checked: 0, stalls: [], stillStalled: [] };
  const seen = new Set<string>();
  async function replay(runs: RunJson[]): Promise<void> {
    const unseen = runs.filter(({ runId }) => !seen.has(runId));
    const stalled = new Set(unseen.flatMap(({ runId, stalled }) => (stalled ? runId : [])));
    for await (const { runId, workflowName, text } of fetchHistories(api, unseen, {}, passOver)) {
      seen.add(runId);
      rehearsal.checked++;
      const reason = await replayer.replay(text, runId);
      if (reason !== undefined)
        rehearsal[stalled.has(runId) ? "stillStalled" : "stalls"].push({ runId, workflowName, reason });
    }
  }

  // A Worker from before versions does not know the filter, and gives every run, as is wanted.
  await replay(await unfinishedRuns(api, { version: "none" }));
  for (const { version, unfinishedRuns: count } of list?.data ?? []) {
    if (count === 0) continue;
    // A class-style run is not replayed, and so would load nothing.
    const thrown = await replayer.load(version);
    if (carried.includes(version) && thrown === undefined) {
      const before = rehearsal.stalls.length;
      const latest = await unfinishedRuns(api, { version, stalled: false }, SAMPLED_FROM);
      const sample = latest.find(({ style }) => style === "directives") ?? latest[0];
      await replay(sample ? [sample] : []);
      if (rehearsal.stalls.length === before) continue;
    }
    await replay(await unfinishedRuns(api, { version }));
  }
  return rehearsal;
}
