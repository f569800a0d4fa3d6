// Four real databases. A deploy binds some of them afresh, as a new isolate would see them.

import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import * as fc from "fast-check";
import { createHook, setAttributes } from "perdure";
import { getRun, resumeHook, start } from "perdure/api";
import { getWorld } from "perdure/runtime";
import { workflowRouter, workflowSchedules } from "perdure/worker";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { indexBindings } from "../../src/cloudflare/bindings.ts";
import { mergePages } from "../../src/cloudflare/merge-pages.ts";
import { withShard } from "../../src/cloudflare/shards.ts";
import { indexName } from "../../src/codec/index-space.ts";
import { overrides } from "../../src/scope/platform.ts";
import { alarmOf, crash, hookAt, objectOf, resetTime, skipTime, tablesOf, unique, until } from "../support/runs.ts";
import { tapDatabase } from "../support/taps.ts";
import { inOtherWorker } from "./other-worker.ts";
import { ReleasedIndex } from "./released-index.ts";

const { WORKFLOW_INDEX, SMALL, LARGE, SPARE } = env as any;
const REAL: D1Database[] = [WORKFLOW_INDEX, SMALL, LARGE, SPARE];
const faults = new Map<number, "down" | "full" | "crowded">();
const started: string[] = [];
let chosen: number | undefined;
let isOnReleasedBuild = false;
let firing = 0;
/** With this many runs, the first database has no page left for a row or a table. */
let firstIsFullAt: number | undefined;

function bindingOf(shard: number) {
  const database = REAL[shard - 1];
  async function batch(statements) {
    const fault = faults.get(shard);
    if (fault === "down") throw new Error("D1_ERROR: D1 DB is overloaded.");
    if (fault === "full" && statements.some(({ statement }) => /^INSERT/.test(statement)))
      throw new Error("D1_ERROR: Exceeded maximum DB size");
    if (shard === 1 && firstIsFullAt && statements.some(({ statement }) => /^(INSERT|ALTER)/.test(statement))) {
      const runs = await database.prepare("SELECT count(*) AS runs FROM workflow_runs").first<number>("runs");
      if (Number(runs) >= firstIsFullAt) throw new Error("D1_ERROR: Exceeded maximum DB size");
    }
    const results = await database.batch(statements);
    return fault ? results.map((each) => ({ ...each, meta: { ...each.meta, size_after: 9.9e9 } })) : results;
  }
  return { prepare: (sql) => database.prepare(sql), batch };
}

/** Binds these databases, in this order. */
function deploy(...shards: number[]) {
  for (const at of REAL.keys()) env[indexName(at + 1)] = shards[at] && bindingOf(shards[at]);
  for (const at of REAL.keys()) if (!shards[at]) delete env[indexName(at + 1)];
}

overrides.adaptHost = (host) => {
  const released = new ReleasedIndex(() => WORKFLOW_INDEX);
  const method =
    (name) =>
    (...args) =>
      (isOnReleasedBuild ? released : host.index)[name](...args);
  const chooseShard = () => chosen ?? host.index.chooseShard();
  return {
    ...host,
    index: { chooseShard, report: method("report"), remove: method("remove"), claim: method("claim") },
  };
};

export async function holder(token?: string) {
  "use workflow";
  using hook = createHook({ token });
  const rival = await hook.getConflict();
  if (rival) return `lost to ${rival.runId}`;
  for await (const payload of hook) {
    if (payload === "end") return "ended";
    await setAttributes({ mark: String(payload) });
  }
}

async function begin(shard: number | undefined, token?: string, options = {}): Promise<string> {
  chosen = shard;
  const { runId } = await start(holder, [token], { attributes: { plan: "pro" }, ...options });
  chosen = undefined;
  started.push(runId);
  return runId;
}

async function api(path: string, body?: unknown): Promise<any> {
  const init = {
    method: body ? "POST" : "GET",
    headers: { authorization: "Bearer test-token" },
    body: JSON.stringify(body),
  };
  return (await workflowRouter().request(`https://app.test/_workflow/api${path}`, init)).json();
}

const rowsIn = (shard: number, table: string, runId: string): Promise<any[]> =>
  REAL[shard - 1]
    .prepare(`SELECT * FROM workflow_${table} WHERE run_id = ?`)
    .bind(runId)
    .all()
    .then(
      ({ results }) => results,
      () => [],
    );

/** The databases that have something of the run in that table. */
async function whereIs(runId: string, table = "runs"): Promise<number[]> {
  const rows = await Promise.all([1, 2, 3, 4].map((shard) => rowsIn(shard, table, runId)));
  return rows.flatMap((found, at) => (found.length > 0 ? at + 1 : []));
}

const soon = (check: () => Promise<unknown>) => vi.waitFor(check, { timeout: 30_000, interval: 50 });
const listedAs = (runId: string, shard: number, status: string) =>
  until(async () => (await rowsIn(shard, "runs", runId))[0]?.status === status, 30_000);
const idsOf = (page) => page.data.map(({ runId }) => runId);
const sweep = () => workflowSchedules()({ cron: "* * * * *", scheduledTime: ++firing * 86_400_000 });

async function everyPage(path: string): Promise<any[]> {
  const all = [];
  for (let page: any = { hasMore: true, cursor: "" }; page.hasMore; all.push(...page.data)) {
    page = await api(`${path}&cursor=${page.cursor}`);
  }
  return all;
}

beforeEach(() => {
  vi.spyOn(console, "warn").mockImplementation(() => {});
  deploy(1, 2, 3, 4);
});

afterEach(async () => {
  faults.clear();
  firstIsFullAt = undefined;
  resetTime();
  isOnReleasedBuild = false;
  deploy(1, 2, 3, 4);
  for (const runId of started)
    await getRun(runId)
      .delete()
      .catch(() => {});
  for (const runId of started.splice(0)) {
    await until(async () => (await tablesOf(runId)).length === 0, 30_000);
    for (const table of ["runs", "attributes", "tokens"]) expect(await whereIs(runId, table), table).toEqual([]);
  }
  vi.restoreAllMocks();
});

test("databases are added under runs in flight, and lists, counts and bulk actions cover them all", async () => {
  deploy(1);
  const token = unique();
  const early = await begin(undefined, token);
  await listedAs(early, 1, "running");
  deploy(1, 2, 3, 4);
  const runs = [early];
  while (runs.length < 48) runs.push(await begin(undefined));
  await resumeHook(token, "end");
  await soon(async () => expect((await api("/stats")).counts).toMatchObject({ running: 47, completed: 1 }));
  const homes = await Promise.all(runs.map((runId) => whereIs(runId)));
  expect([homes[0], homes.flat().length, new Set(homes.flat()).size]).toEqual([[1], 48, 4]);

  expect(idsOf({ data: await everyPage("/runs?limit=5&order=asc") })).toEqual(runs);
  expect(idsOf({ data: await everyPage("/runs?limit=7&attribute=plan:pro") })).toEqual(runs.toReversed());
  expect(idsOf(await api(`/search?q=${runs[9]}`).then(({ runs: data }) => ({ data })))).toEqual([runs[9]]);
  expect((await api("/versions")).unversionedRuns).toBe(47);
  const { hooks } = await getWorld();
  const holders = [];
  for (let page: any = { hasMore: true }; page.hasMore; holders.push(...idsOf(page))) {
    page = await hooks.list({ pagination: { limit: 6, cursor: page.cursor } });
  }
  expect(holders).toEqual(runs.slice(1).sort());

  const { runId: job } = await api("/runs/bulk", { action: "cancel", filter: { attribute: "plan:pro" } });
  started.push(job);
  expect(await api(`/runs/bulk/${job}?wait=30s`)).toMatchObject({ total: 47, done: 47 });
});

test("pages from any number of databases give each item once and in order", () => {
  const lists = fc.array(fc.uniqueArray(fc.nat(60), { maxLength: 30 }), { minLength: 1, maxLength: 5 });
  const check = (databases: number[][], limit: number, each: number) => {
    const seen: number[] = [];
    for (let page: any = { hasMore: true, last: -1 }; page.hasMore; seen.push(...page.items)) {
      const portions = databases.map((all) => {
        const rest = all.filter((item) => item > page.last).sort((a, b) => a - b);
        return { items: rest.slice(0, each), upTo: rest.length > each ? rest[each - 1] : undefined };
      });
      page = mergePages<number, number>(portions, limit, (a, b) => a - b);
    }
    expect(seen).toEqual([...new Set(databases.flat())].sort((a, b) => a - b));
  };
  fc.assert(fc.property(lists, fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 9 }), check));
});

test("a custom token has one holder among builds with any databases, and its row goes when it is given up", async () => {
  const token = unique();
  const owner = await begin(3, token);
  await hookAt(token);
  for (const [shard, bound] of [
    [2, [1, 2]],
    [1, [1]],
    [4, [1, 2, 3, 4]],
  ] as const) {
    deploy(...bound);
    expect(await getRun(await begin(shard, token)).returnValue).toBe(`lost to ${owner}`);
  }
  await crash(owner);
  await resumeHook(token, "end");
  await listedAs(owner, 3, "completed");
  await soon(async () => expect(await whereIs(owner, "tokens")).toEqual([]));
  const rivals = [await begin(2, token), await begin(3, token), await begin(4, token)];
  const { runId: winner } = await hookAt(token);
  for (const runId of rivals) if (runId !== winner) expect(await getRun(runId).returnValue).toBe(`lost to ${winner}`);
});

test("a run that reuses an id takes the place of a deleted one that is still listed", async () => {
  const options = { idempotencyKey: unique() };
  const runId = await begin(2, undefined, options);
  await listedAs(runId, 2, "running");
  faults.set(2, "down");
  await getRun(runId).delete();
  expect(await begin(3, undefined, { ...options, attributes: { second: "yes" } })).toBe(runId);
  faults.clear();
  await soon(async () => expect((await api("/runs")).data).toMatchObject([{ attributes: { second: "yes" } }]));
  expect(await whereIs(runId)).toEqual([2]);
});

test.each([
  ["is down", () => faults.set(3, "down")],
  ["is not bound after a rollback", () => deploy(1, 2)],
])("while a database %s, runs go on, lists are partial and no version looks unused", async (_, cutOff) => {
  const token = unique();
  const [near, far] = [await begin(2), await begin(3, token)];
  await listedAs(near, 2, "running");
  await listedAs(far, 3, "running");
  cutOff();
  const partial = { unavailable: expect.arrayContaining(["WORKFLOW_INDEX_3"]) };
  expect(await api("/runs")).toMatchObject({ data: [{ runId: near }], ...partial });
  expect(await api("/stats")).toMatchObject({ counts: { running: 1 }, ...partial });
  expect(await (await getWorld()).runs.list({})).toMatchObject(partial);
  expect((await api("/versions")).unversionedRuns).toBeNull();
  const dryRun = await api("/runs/bulk", { action: "cancel", filter: { status: "running" }, dryRun: true });
  expect(dryRun.error.code).toBe("unavailable");
  expect((await api("/health")).indexes[2]).toMatchObject({ name: "WORKFLOW_INDEX_3", error: expect.any(String) });
  await resumeHook(token, "end");
  expect(await getRun(far).returnValue).toBe("ended");
  for (let count = 0; count < 8; count++) {
    const runId = await begin(undefined);
    await until(async () => (await whereIs(runId)).length > 0);
  }
  faults.clear();
  deploy(1, 2, 3, 4);
  await listedAs(far, 3, "completed");
  expect([await whereIs(far), (await api("/runs")).unavailable]).toEqual([[3], undefined]);
});

test("with the first database down, the others still take runs and answer", async () => {
  faults.set(1, "down");
  const runId = await begin(4);
  await listedAs(runId, 4, "running");
  expect(await api("/runs")).toMatchObject({ data: [{ runId }], unavailable: ["WORKFLOW_INDEX"] });
});

test.each([1, 2])(
  "a run leaves database %i when it is full, with its attributes, and keeps its token",
  async (shard) => {
    const token = unique();
    const runId = await begin(shard, token);
    await listedAs(runId, shard, "running");
    faults.set(shard, "full");
    await resumeHook(token, "moved");
    await soon(async () => expect((await whereIs(runId)).map((each) => each === shard)).toEqual([false]));
    expect(await whereIs(runId, "attributes")).toEqual(await whereIs(runId));
    expect(await api("/runs?attribute=mark:moved&attribute=plan:pro")).toEqual(
      expect.objectContaining({ data: [expect.objectContaining({ runId })] }),
    );
    expect([(await api("/runs")).unavailable, await whereIs(runId, "tokens")]).toEqual([undefined, [1]]);
    faults.clear();
    await crash(runId);
    await resumeHook(token, "end");
    await soon(async () => expect((await api("/stats")).counts).toMatchObject({ running: 0, completed: 1 }));
  },
);

/** Fills the only database with one run that holds the token, and three that have completed. */
async function fillFirst(token: string, options = {}): Promise<string[]> {
  deploy(1);
  const runs = [await begin(1, token)];
  await listedAs(runs[0], 1, "running");
  while (runs.length < 4) {
    const runId = await begin(1, token, options);
    await listedAs(runId, 1, "completed");
    runs.push(runId);
  }
  await crash(runs[3]);
  firstIsFullAt = runs.length;
  return runs;
}

async function undoMigration(): Promise<void> {
  await WORKFLOW_INDEX.exec(`ALTER TABLE workflow_workers DROP COLUMN shard
    ALTER TABLE workflow_workers DROP COLUMN shards
    DELETE FROM d1_migrations WHERE name GLOB '0006*'`);
}

test.each(["a new token", "a migration"])("completed runs leave a first database too full for %s", async (need) => {
  const [held, wanted] = [unique(), unique()];
  const runs = await fillFirst(held);
  if (need === "a migration") await undoMigration();
  deploy(1, 2);
  if (need === "a migration") expect((await (await getWorld()).hooks.list({})).unavailable).toBeUndefined();
  runs.push(await begin(2, wanted));
  await soon(async () => expect((await hookAt(wanted)).runId).toBe(runs[4]));
  expect(await getRun(await begin(2, held)).returnValue).toBe(`lost to ${runs[0]}`);
  await soon(async () => {
    expect(idsOf(await api("/runs?order=asc&attribute=plan:pro"))).toEqual(started);
    expect((await api("/stats")).counts).toMatchObject({ running: 2, completed: 4 });
    expect([await whereIs(runs[0]), await whereIs(runs[3])]).toEqual([[1], [2]]);
  });
});

test("an only database that is too full for a migration gets room as its runs expire", async () => {
  const [live] = await fillFirst(unique(), { retention: "1h" });
  await undoMigration();
  deploy(1);
  expect((await api("/runs")).error).toBeDefined();
  skipTime(2 * 3_600_000);
  expect(idsOf(await api("/runs"))).toEqual([live]);
});

test("new runs avoid a database that is nearly full, and lists say when none has room", async () => {
  for (const shard of [1, 2, 4]) faults.set(shard, "crowded");
  expect((await api("/runs")).unavailable).toBeUndefined();
  for (let count = 0; count < 6; count++) await listedAs(await begin(undefined), 3, "running");
  for (const shard of [1, 2, 3, 4]) faults.set(shard, "crowded");
  deploy(1, 2, 3, 4);
  await api("/health");
  for (const shard of [1, 2, 3, 4]) faults.set(shard, "full");
  deploy(1, 2, 3, 4);
  const { data, unavailable } = await api("/runs");
  expect([data.length, unavailable.length]).toEqual([6, 4]);
  expect((await api("/health")).indexes[3].facts.isFull).toBe(true);
});

test("a database that is bound twice, or under another number, is refused and counts nothing twice", async () => {
  await listedAs(await begin(1), 1, "running");
  await listedAs(await begin(2), 2, "running");
  deploy(1, 2, 1, 2);
  expect(await api("/stats")).toMatchObject({ counts: { running: 2 }, unavailable: [3, 4].map(indexName) });
  deploy(2, 1, 3, 4);
  const { indexes } = await api("/health");
  expect(indexes[0].error).toContain(
    "WORKFLOW_INDEX is bound to the database that this Worker knows as WORKFLOW_INDEX_2",
  );
  deploy(1, 2, undefined, 4);
  expect((await api("/health")).indexes.map(({ error }) => error)).toEqual([
    undefined,
    undefined,
    expect.stringContaining("WORKFLOW_INDEX_3 is missing"),
    expect.stringContaining("WORKFLOW_INDEX_4 is not used"),
  ]);
});

test("the sweep wakes stranded runs in every database, though one is down", async () => {
  const runs = [await begin(1, undefined, { startAt: "1h" }), await begin(4, undefined, { startAt: "1h" })];
  for (const runId of runs) {
    await until(async () => (await whereIs(runId)).length > 0);
    await until(async () => {
      await runInDurableObject(objectOf(runId), (_, state) => state.storage.deleteAlarm());
      await crash(runId);
      return (await alarmOf(runId)) === null;
    });
  }
  skipTime(2 * 3_600_000);
  faults.set(2, "down");
  await sweep();
  for (const runId of runs) expect(await getRun(runId).status).toBe("running");
});

test.each(["during", "after"])(
  "a run that ends %s a rollback to a release with one database is listed once",
  async (when) => {
    const token = unique();
    const runId = await begin(3, token);
    await listedAs(runId, 3, "running");
    isOnReleasedBuild = true;
    await resumeHook(token, when === "during" ? "end" : "more");
    await listedAs(runId, 1, when === "during" ? "completed" : "running");
    isOnReleasedBuild = false;
    if (when === "after") await resumeHook(token, "end").then(() => listedAs(runId, 3, "completed"));
    expect((await api("/runs")).data).toMatchObject([{ runId, status: "completed" }]);
    await sweep();
    await soon(async () => expect(await whereIs(runId)).toEqual([3]));
    await listedAs(runId, 3, "completed");
  },
);

test("a run that the sweep finds between two databases stays listed", async () => {
  const token = unique();
  const runId = await begin(2, token);
  await listedAs(runId, 2, "running");
  deploy(1, 2);
  const { batch } = env[indexName(2)];
  let isSwept = false;
  env[indexName(2)].batch = async (statements) => {
    const isVacating = statements.every(({ statement }) => /^DELETE/.test(statement));
    if (isVacating) while (!isSwept) await scheduler.wait(20);
    return batch(statements);
  };
  faults.set(2, "full");
  await resumeHook(token, "moved");
  await listedAs(runId, 1, "running");
  faults.clear();
  await sweep().finally(() => {
    isSwept = true;
  });
  await soon(async () => expect(await whereIs(runId)).toEqual([1]));
});

test("a run outside the first database asks nothing of it, and writes as many rows", async () => {
  async function cost(shard: number) {
    const seen = { written: 0, ofFirst: 0 };
    using taps = new DisposableStack();
    for (const database of REAL) {
      const count = ({ meta, sql }) => {
        seen.written += meta.rows_written;
        if (database === WORKFLOW_INDEX && /workflow_(runs|tokens)/.test(sql)) seen.ofFirst++;
      };
      taps.use(tapDatabase(database, count));
    }
    await listedAs(await begin(shard), shard, "running");
    await scheduler.wait(200);
    return seen;
  }
  await api("/runs");
  expect(await cost(2)).toEqual({ written: (await cost(1)).written, ofFirst: 0 });
});

test("the jurisdiction cannot change under a run that only a later database lists", async () => {
  const { WORKFLOW_RUNS } = env as any;
  await listedAs(await begin(3), 3, "running");
  WORKFLOW_RUNS.jurisdiction = (place) => ({ getByName: (name) => WORKFLOW_RUNS.getByName(`${place} ${name}`) });
  Object.assign(env, { WORKFLOW_JURISDICTION: "eu" });
  deploy(1, 2, 3, 4);
  const refusal = await begin(2).catch((error) => error.message);
  Object.assign(env, { WORKFLOW_JURISDICTION: undefined });
  expect(refusal).toContain("Unset WORKFLOW_JURISDICTION again");
});

test("another Worker that shares the databases stays apart in each", async () => {
  const own = await begin(2);
  await listedAs(own, 2, "running");
  chosen = 2;
  const guest = await inOtherWorker(() => start(holder, [undefined]));
  chosen = undefined;
  await soon(async () => expect(idsOf(await inOtherWorker(() => api("/runs")))).toEqual([guest.runId]));
  expect(idsOf(await api("/runs"))).toEqual([own]);
  expect(await inOtherWorker(() => withShard(indexBindings(), 2, async ({ isPrimary }) => isPrimary))).toBe(false);
});
