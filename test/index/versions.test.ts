import { env } from "cloudflare:workers";
import "perdure/worker";
import { beforeEach, expect, test } from "vitest";
import { PROBE_WORKFLOW } from "../../src/client/own-workflows.ts";
import { D1Directory } from "../../src/cloudflare/d1-directory.ts";
import { D1Index } from "../../src/cloudflare/d1-index.ts";
import { transact } from "../../src/cloudflare/database.ts";
import { workerId } from "../../src/cloudflare/presence.ts";
import { type TappedStatement, tapDatabase } from "../support/taps.ts";
import { inOtherWorker } from "./other-worker.ts";
import { ReleasedIndex } from "./released-index.ts";
import { seededRunId, seedRuns } from "./seed.ts";

const database = (env as any).WORKFLOW_INDEX;
const index = new D1Index(() => [database]);
const directory = new D1Directory(() => [database]);
const [A, B] = ["a", "b"].map((digit) => digit.repeat(16));

const reportOf = (run, order, changes = {}): any => ({
  version: order,
  summary: {
    runId: seededRunId(run),
    workflowName: "flow",
    status: "running",
    createdAt: 0,
    attributes: {},
    ...changes,
  },
  newTokens: [],
  liveClaims: [],
});
const counts = async () =>
  Object.fromEntries((await directory.countUnfinished()).map((each) => [each.version, each.runs]));
const found = async (filter) => (await directory.listRuns(filter, { order: "asc" })).data.map(({ runId }) => runId);

async function statementsOf(work) {
  const statements: TappedStatement[] = [];
  using _ = tapDatabase(database, (statement) => statements.push(statement));
  await work();
  return statements;
}
const total = (statements, field) => statements.reduce((sum, { meta }) => sum + meta[field], 0);

beforeEach(async () => void (await transact(database, ["DELETE FROM workflow_runs"])));

test("runs are found and counted by the version of their latest report", async () => {
  await index.report(reportOf(1, 1, { version: A, status: "pending" }));
  await index.report(reportOf(2, 2, { version: B }));
  await index.report(reportOf(2, 1, { version: A }));
  await index.report(reportOf(3, 1, { version: A, status: "failed" }));
  await index.report(reportOf(4, 1));
  await index.report(reportOf(5, 1, { version: A, workflowName: PROBE_WORKFLOW }));
  expect(await counts()).toEqual({ [A]: 1, [B]: 1, null: 1 });
  expect(await found({ version: A })).toEqual([1, 3].map(seededRunId));
  expect(await found({ version: A, status: ["pending", "running"] })).toEqual([seededRunId(1)]);
  expect(await found({ version: null })).toEqual([seededRunId(4)]);
  await index.report(reportOf(1, 2, { version: B }));
  expect(await counts()).toEqual({ [B]: 2, null: 1 });
});

test("after a rollback, a run still counts for its version, and is among those whose objects must be asked", async () => {
  const released = new ReleasedIndex(() => database);
  await index.report(reportOf(1, 1, { version: A }));
  await released.report(reportOf(1, 2));
  await released.report(reportOf(2, 1));
  // As the first list does, once the run's object has owned up to it.
  await transact(database, ["UPDATE workflow_runs SET worker = ?", workerId()]);
  expect(await counts()).toEqual({ [A]: 1, null: 1 });
  expect(await found({ version: null })).toEqual([1, 2].map(seededRunId));
  await released.report(reportOf(1, 3, { status: "completed" }));
  expect(await counts()).toEqual({ null: 1 });
});

test("a guest has the column too, and each Worker counts only its own runs", async () => {
  await index.report(reportOf(1, 1, { version: A }));
  await inOtherWorker(() => index.report(reportOf(2, 1, { version: B })));
  expect(await inOtherWorker(counts)).toEqual({ [B]: 1 });
  expect(await counts()).toEqual({ [A]: 1 });
});

test("a version costs a run no row, and counting reads no finished run", async () => {
  const without = await statementsOf(() => index.report(reportOf(1, 1)));
  const pinned = await statementsOf(() => index.report(reportOf(2, 1, { version: A })));
  expect(total(pinned, "rows_written")).toBe(total(without, "rows_written"));
  const alone = total(await statementsOf(counts), "rows_read");
  await seedRuns(database, 10, 2000);
  await transact(database, ["UPDATE workflow_runs SET status = 'completed' WHERE created_at > 0"]);
  expect(total(await statementsOf(counts), "rows_read")).toBeLessThanOrEqual(alone + 2);
});
