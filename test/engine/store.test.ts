// The SQL store against the one in memory, and what a run writes to it.
import { runInDurableObject } from "cloudflare:test";
import { env, WorkflowEntrypoint } from "cloudflare:workers";
import * as fc from "fast-check";
import { getRun, start } from "perdure/api";
import { bindWorkflow } from "perdure/worker";
import { afterEach, expect, test } from "vitest";
import { SqliteStore } from "../../src/cloudflare/sqlite-store.ts";
import { overrides } from "../../src/scope/platform.ts";
import {
  alarmOf,
  crash,
  fireAlarm,
  objectOf,
  query,
  resetTime,
  skipTime,
  tablesOf,
  unique,
  until,
} from "../support/runs.ts";

const DAY = 24 * 60 * 60_000;
const isListed = (runId, status = "completed") =>
  (env as any).WORKFLOW_INDEX.prepare("SELECT 1 FROM workflow_runs WHERE run_id = ? AND status = ?")
    .bind(runId, status)
    .first();

afterEach(() => {
  overrides.adaptHost = undefined;
  resetTime();
});

async function one() {
  "use step";
  return 1;
}

export async function counting() {
  "use workflow";
  return (await one()) + (await one()) + (await one());
}

class Counting extends WorkflowEntrypoint {
  override async run(_, step) {
    const helper = async (name) => await step.do(name, async () => 1);
    let sum = 0;
    for (let at = 0; at < 20; at++) sum += await helper(`step ${at}`);
    return sum;
  }
}
const instances = bindWorkflow("COUNTING", Counting);

test("rows are read back whole and in order, however their sizes mix", async () => {
  const stretches = fc.array(fc.tuple(fc.integer({ min: 1, max: 400 }), fc.constantFrom(1, 200, 9000, 150_000)), {
    maxLength: 5,
  });
  const property = fc.asyncProperty(stretches, fc.nat(300), (sizes, from) =>
    runInDurableObject(objectOf(unique()), (_, { storage }) => {
      const store = new SqliteStore(storage);
      const lengths = sizes.flatMap(([count, length]) => Array(length > 9000 ? 2 : count).fill(length));
      const rows = lengths.map((length, at) => `${at}`.padEnd(length, "é"));
      for (const [at, row] of rows.entries()) store.appendRow(2 * at + 2, row);
      return [...store.rowsFrom(2 * from + 1)].join() === rows.slice(from).join();
    }),
  );
  await fc.assert(property, { seed: 1, numRuns: 25 });
});

test.skipIf((env as any).WORKFLOW_ALWAYS_REPLAY === "true")(
  "a step is one row in either style, and a short run has no meta row",
  async () => {
    const rowsOf = async (runId) => {
      await getRun(runId).returnValue;
      await until(() => isListed(runId));
      return (await query(runId, "SELECT seq FROM log")).length;
    };
    expect(await rowsOf((await start(counting)).runId)).toBe(3 + 1);
    expect(await rowsOf((await instances.create()).runId)).toBe(20 + 2);
  },
);

test("a run whose object dies as it expires is removed by the alarm's next try", async () => {
  const index = { isDown: false, wasAsked: false };
  overrides.adaptHost = (host) => {
    const remove = host.index.remove.bind(host.index);
    host.index.remove = (...args) => {
      index.wasAsked = true;
      return index.isDown ? new Promise(() => {}) : remove(...args);
    };
    return host;
  };
  const { runId } = await start(counting);
  await until(() => isListed(runId));
  skipTime(31 * DAY);
  index.isDown = true;
  const firing = runInDurableObject(objectOf(runId), (object: any) => object.alarm()).catch(() => {});
  await until(() => index.wasAsked);
  expect(await getRun(runId).exists).toBe(false);
  await crash(runId);
  await firing;
  expect(await getRun(runId).exists, "once it has been seen to be gone").toBe(false);
  index.isDown = false;
  await fireAlarm(runId);
  await until(async () => (await tablesOf(runId)).length === 0 && !(await isListed(runId)));
});

test("a run whose alarm was lost, and whose object dies as the sweep expires it, still leaves nothing", async () => {
  let isUnlisted = false;
  overrides.adaptHost = (host) => {
    const remove = host.index.remove.bind(host.index);
    host.index.remove = async (...args) => {
      await remove(...args);
      if (isUnlisted) return;
      isUnlisted = true;
      await new Promise(() => {});
    };
    return host;
  };
  const { runId } = await start(counting);
  await until(async () => (await alarmOf(runId)) > Date.now() + DAY);
  await runInDurableObject(objectOf(runId), (_, { storage }) => storage.deleteAlarm());
  skipTime(31 * DAY);
  const visit = objectOf(runId)
    .revive()
    .catch(() => {});
  await until(() => isUnlisted);
  await crash(runId);
  await visit;
  await fireAlarm(runId);
  await until(async () => (await tablesOf(runId)).length === 0);
});
