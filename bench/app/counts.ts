// Counting a month of runs, which are inserted directly.
import { env } from "cloudflare:workers";
import { D1Counter } from "../../src/cloudflare/d1-counter.ts";
import { transact } from "../../src/cloudflare/database.ts";
import type { RunFilter } from "../../src/journal/filter.ts";
import { totalOf } from "../../src/scope/counter.ts";
import { FIRST_CREATED_AT, seededRunId, seedRuns } from "../../test/index/seed.ts";
import { tapDatabase } from "../../test/support/taps.ts";

const { WORKFLOW_INDEX } = env as { WORKFLOW_INDEX: D1Database };
const DAY_MS = 86_400_000;
/** A million runs in 30 days. */
const GAP_MS = (30 * DAY_MS * 4) / 1_000_000;

export interface CountCost {
  runs: number;
  ms: number;
  read: number;
  written: number;
}

export const countOperations = {
  seedMonth: (from: number, to: number) => seedRuns(WORKFLOW_INDEX, from, to, GAP_MS),

  async changeRun(number: number): Promise<void> {
    await transact(WORKFLOW_INDEX, [
      "UPDATE workflow_runs SET status = 'failed' WHERE run_id = ?",
      seededRunId(number),
    ]);
  },

  async countDays(days: number, filter: RunFilter): Promise<CountCost> {
    const createdBefore = FIRST_CREATED_AT + 30 * DAY_MS;
    const rows = { read: 0, written: 0 };
    using _ = tapDatabase(WORKFLOW_INDEX, ({ meta }) => {
      rows.read += meta.rows_read;
      rows.written += meta.rows_written;
    });
    const began = performance.now();
    const counter = new D1Counter(() => [WORKFLOW_INDEX]);
    const { counts } = await counter.survey({ ...filter, createdAfter: createdBefore - days * DAY_MS, createdBefore });
    return { runs: totalOf(counts), ms: performance.now() - began, ...rows };
  },
};
