// Two Workers in one database, each of them on today's build or on the released one.
import { env } from "cloudflare:workers";
import { createHook } from "perdure";
import { getRun, resumeHook, start } from "perdure/api";
import { getWorld } from "perdure/runtime";
import { workflowSchedules } from "perdure/worker";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { forgetHolders } from "../../src/client/hooks.ts";
import { D1Directory } from "../../src/cloudflare/d1-directory.ts";
import { D1Index } from "../../src/cloudflare/d1-index.ts";
import { withTables } from "../../src/cloudflare/database.ts";
import { workerId } from "../../src/cloudflare/presence.ts";
import { migrations } from "../../src/generated/migrations.ts";
import { overrides } from "../../src/scope/platform.ts";
import { unique, until } from "../support/runs.ts";
import { tapDatabase } from "../support/taps.ts";
import { inOtherWorker } from "./other-worker.ts";
import { FIND_TOKEN, ReleasedIndex } from "./released-index.ts";

const database = (env as any).WORKFLOW_INDEX;
const rows = async (sql, ...bindings) =>
  (
    await database
      .prepare(sql)
      .bind(...bindings)
      .all()
  ).results;
const onReleasedBuild = new Set<string>();
let firing = 0;

overrides.adaptHost = (host) => {
  const released = new ReleasedIndex(() => database);
  const method =
    (name) =>
    (...args) =>
      (onReleasedBuild.has(workerId()) ? released : host.index)[name](...args);
  return { ...host, index: { report: method("report"), remove: method("remove"), claim: method("claim") } };
};

export async function approval(token) {
  "use workflow";
  using hook = createHook({ token });
  const rival = await hook.getConflict();
  return rival ? `lost to ${rival.runId}` : await hook;
}

function workerOf(inside: <Result>(work: () => Result) => Result) {
  const started = [];
  const isReleased = () => onReleasedBuild.has(inside(workerId));
  const table = () =>
    inside(() =>
      withTables(database, async ({ transact, isPrimary, worker }) => {
        // The isolate remembers the last test's tables until it finds them gone.
        await transact(["SELECT worker FROM workflow_runs LIMIT 0"]);
        return isPrimary ? "workflow_runs" : `workflow_${worker}_runs`;
      }),
    );
  const indexed = (runId, status) =>
    until(async () => {
      const sql = `SELECT 1 FROM ${isReleased() ? "workflow_runs" : await table()} WHERE run_id = ? AND status = ?`;
      return (await rows(sql, runId, status)).length > 0;
    });
  const begin = async (token, options = {}) => {
    const { runId } = await inside(() => start(approval, [token], { attributes: { token }, ...options }));
    started.push(runId);
    return runId;
  };
  const resultOf = (runId) => inside(() => getRun(runId).returnValue);
  return {
    indexed,
    resultOf,
    table,
    rollBack: () => onReleasedBuild.add(inside(workerId)),
    upgrade: () => onReleasedBuild.delete(inside(workerId)),
    contend: async (token) => resultOf(await begin(token)),
    async wait(token, options?) {
      const runId = await begin(token, options);
      await indexed(runId, "running");
      return runId;
    },
    resume(token, payload) {
      forgetHolders();
      return inside(() => resumeHook(token, payload));
    },
    async list(filter = {}) {
      const { data } = await inside(() => getWorld().runs.list({ ...filter, resolveData: "none" }));
      return data.map(({ runId }) => runId).sort();
    },
    tokens: async () => (await inside(() => getWorld().hooks.list())).data.map(({ token }) => token),
    sweep: () => inside(() => workflowSchedules()({ cron: "0 0 * * *", scheduledTime: ++firing * 86_400_000 })),
    async deleteAll() {
      await Promise.all(started.splice(0).map((runId) => inside(() => getRun(runId).delete()).catch(() => {})));
    },
  };
}

const live = workerOf((work) => work());
const preview = workerOf(inOtherWorker);
const releasedLookup = async (token) => (await rows(FIND_TOKEN, token))[0]?.runId;

async function dropEverything() {
  const tables = await rows("SELECT name FROM sqlite_master WHERE type = 'table' AND name GLOB 'workflow_*'");
  const names = [...tables.map(({ name }) => name), "d1_migrations"];
  await database.batch(names.map((name) => database.prepare(`DROP TABLE IF EXISTS ${name}`)));
}

/** As the released build leaves a database, with both Workers on that build. */
async function beginReleased() {
  const [{ name, statements }] = migrations;
  const ledger = [
    "CREATE TABLE d1_migrations (id INTEGER PRIMARY KEY, name TEXT UNIQUE)",
    `INSERT INTO d1_migrations (name) VALUES ('${name}')`,
  ];
  await database.batch([...ledger, ...statements].map((sql) => database.prepare(sql)));
  live.rollBack();
  preview.rollBack();
}

beforeEach(dropEverything);

afterEach(async () => {
  vi.restoreAllMocks();
  await Promise.all([live.deleteAll(), preview.deleteAll()]);
  await until(async () => (await rows("SELECT 1 FROM workflow_runs")).length === 0);
  onReleasedBuild.clear();
});

test("runs of the same id, with the same token, stay apart from start to deletion", async () => {
  const options = { idempotencyKey: unique() };
  const [runId, twin, extra] = await Promise.all([
    live.wait("order", options),
    preview.wait("order", options),
    preview.wait("extra"),
  ]);
  expect(twin).toBe(runId);
  await Promise.all([live.sweep(), preview.sweep()]);
  expect([await live.list(), await preview.list()]).toEqual([[runId], [twin, extra].sort()]);
  expect([await live.tokens(), await live.list({ attributes: { token: "extra" } })]).toEqual([["order"], []]);
  await expect(live.resume("extra", 1)).rejects.toThrow(/hook/i);
  expect(await preview.contend("order")).toBe(`lost to ${twin}`);

  await preview.resume("order", "tried");
  expect(await preview.resultOf(twin)).toBe("tried");
  await preview.deleteAll();
  await until(async () => (await preview.list()).length === 0);
  expect(await live.list({ attributes: { token: "order" } })).toEqual([runId]);
  await live.resume("order", "paid");
  expect(await live.resultOf(runId)).toBe("paid");
});

describe("with the released build", () => {
  beforeEach(beginReleased);

  test("rows stay their owner's when the other Worker upgrades first, and through a rollback", async () => {
    const old = await live.wait("order");
    preview.upgrade();
    const tried = await preview.wait("order");
    const during = await live.wait("later");
    await preview.sweep();
    expect(await preview.list()).toEqual([tried]);
    expect(await rows("SELECT run_id FROM workflow_runs ORDER BY 1")).toEqual([{ run_id: old }, { run_id: during }]);
    expect(await releasedLookup("order")).toBe(old);

    live.upgrade();
    const fresh = await live.wait("fresh");
    await live.sweep();
    expect([await live.table(), await live.list()]).toEqual(["workflow_runs", [old, during, fresh]]);
    expect(await live.contend("order")).toBe(`lost to ${old}`);

    live.rollBack();
    expect(await live.contend("fresh")).toBe(`lost to ${fresh}`);
    const rolledBack = await live.wait("rolled back");
    live.upgrade();
    expect(await live.list({ attributes: { token: "rolled back" } })).toEqual([rolledBack]);
    await live.resume("order", "paid");
    expect(await live.resultOf(old)).toBe("paid");
  });

  test.each(["live", "preview"])("rows of both are sorted out when %s upgrades first", async (first) => {
    const [mine, theirs] = await Promise.all([
      Promise.all(["a", "b", "c"].map((token) => live.wait(token))),
      Promise.all(["x", "y"].map((token) => preview.wait(token))),
    ]);
    const expected = new Map([
      [live, mine.sort()],
      [preview, theirs.toSorted()],
    ]);
    for (const worker of first === "live" ? [live, preview] : [preview, live]) {
      worker.upgrade();
      await worker.sweep();
      expect(await worker.list()).toEqual(expected.get(worker));
      expect(await releasedLookup("x")).toBe(theirs[0]);
    }
    expect([await live.table(), await live.list()]).toEqual(["workflow_runs", mine]);
    expect([
      await preview.tokens().then((all) => all.sort()),
      await preview.list({ attributes: { token: "x" } }),
    ]).toEqual([["x", "y"], [theirs[0]]]);
    const rival = await live.wait("x");
    expect(await preview.contend("x")).toBe(`lost to ${theirs[0]}`);
    await Promise.all([live.resume("x", "paid"), preview.resume("x", "tried")]);
    expect([await live.resultOf(rival), await preview.resultOf(theirs[0])]).toEqual(["paid", "tried"]);
  });

  test("a Worker that found the tables empty leaves alone what the other writes to them later", async () => {
    preview.upgrade();
    expect(await preview.table()).toBe("workflow_runs");
    const [first, second] = await Promise.all([live.wait("order"), live.wait("other")]);
    const tried = await preview.wait("order");
    expect([await preview.list(), await preview.tokens()]).toEqual([[tried], ["order"]]);
    await preview.sweep();
    expect(await preview.contend("order")).toBe(`lost to ${tried}`);
    await preview.resume("order", "tried");
    expect([await preview.resultOf(tried), await releasedLookup("order")]).toEqual(["tried", first]);

    live.upgrade();
    expect(await live.contend("other")).toBe(`lost to ${second}`);
    await live.resume("order", "paid");
    expect(await live.resultOf(first)).toBe("paid");
    expect(await live.list({ attributes: { token: "other" }, status: "running" })).toEqual([second]);
  });

  test("a guest catches up with what its runs did during a rollback", async () => {
    await live.wait("order");
    preview.upgrade();
    const before = await preview.wait("reused");
    preview.rollBack();
    await preview.resume("reused", "first");
    await preview.indexed(before, "completed");
    const during = await preview.wait("reused");
    preview.upgrade();
    await preview.resume("reused", "second");
    expect(await preview.resultOf(during)).toBe("second");
    await preview.sweep();
    expect(await preview.list({ status: "completed" })).toContain(before);
  });
});

test("a run writes no more rows than it did on the released build, in either Worker", async () => {
  await live.table();
  await preview.table();
  async function rowsWritten(index) {
    let written = 0;
    using _ = tapDatabase(database, ({ meta }) => (written += meta.rows_written));
    const summary = { runId: "wrun_1", workflowName: "flow", createdAt: 0, attributes: { plan: "pro" } };
    await index.claim("order", { runId: "wrun_1", claim: 1 });
    await index.report({ summary: { ...summary, status: "running" }, version: 2, newTokens: [], liveClaims: [1] });
    await index.report({ summary: { ...summary, status: "completed" }, version: 3, newTokens: [], liveClaims: [] });
    await index.remove("wrun_1", 4);
    return written;
  }
  const released = await rowsWritten(new ReleasedIndex(() => database));
  expect(await rowsWritten(new D1Index(() => [database]))).toBe(released);
  expect(await inOtherWorker(() => rowsWritten(new D1Index(() => [database])))).toBe(released);
});

describe("a token lookup", () => {
  const lookUp = (binding) => new D1Directory(() => [binding]).findToken("order");
  /** What a new isolate has. */
  const coldBinding = (batch = (all) => database.batch(all)) => ({ prepare: (sql) => database.prepare(sql), batch });

  test("only reads, even in a cold isolate", async () => {
    await Promise.all([live.table(), preview.table()]);
    const sent = [];
    using _ = tapDatabase(database, ({ sql }) => sent.push(sql.split(" ")[0]));
    await Promise.all([lookUp(coldBinding()), inOtherWorker(() => lookUp(coldBinding()))]);
    expect(new Set(sent)).toEqual(new Set(["SELECT"]));
  });

  test("outlasts passing failures, and leaves an overloaded database in peace", async () => {
    const runId = await live.wait("order");
    const batch = vi.fn((all) => database.batch(all));
    for (const message of ["Network connection lost.", "D1 DB reset"]) batch.mockRejectedValueOnce(new Error(message));
    expect(await lookUp(coldBinding(batch))).toMatchObject({ runId });
    batch.mockRejectedValueOnce(new Error("D1 DB is overloaded. Too many requests queued."));
    await expect(lookUp(coldBinding(batch))).rejects.toThrow("overloaded");
  });
});
