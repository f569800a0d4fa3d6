// The calls that queues make on a run.
import { isOver } from "../../journal/state.ts";
import type { Handlers, Target } from "./handlers.ts";

/** More than a queue can pass on while one of them is being retried. All are in one row, which every start rewrites. */
const REMEMBERED_STARTS = 4096;

export const flowHandlers: Handlers<"grant" | "supersede", Target<"places" | "lifecycle" | "storage">> = {
  async grant({ loop, places }, { tickets }) {
    const { lastSeq } = loop.state;
    const declined = places.accept(tickets);
    if (loop.state.lastSeq > lastSeq) await loop.react();
    return { declined };
  },

  supersede({ loop, lifecycle, storage }, { create, waitMs, maxWaitMs = Number.POSITIVE_INFINITY }) {
    const { header, started, paused, keys } = loop.state;
    const run = { runId: header.runId, instanceId: header.instanceId };
    if (keys.has(create.key)) return run;
    if (started || isOver(loop.state) || header.workflow !== create.workflow) return undefined;
    const { input, attributes, version, limits, priority, key } = create;
    const startAt = Math.min(loop.clock.now() + waitMs, header.createdAt + maxWaitMs);
    lifecycle.begin({
      header: { ...header, startAt, limits, priority },
      attributes,
      input,
      version,
      keys: [...keys, key].slice(-REMEMBERED_STARTS),
      // Past `maxWait`, further starts must not keep sending it to the end of a line.
      keepsPlaces: startAt <= loop.clock.now(),
    });
    if (paused) loop.record({ type: "paused" });
    storage.commit();
    return run;
  },
};
