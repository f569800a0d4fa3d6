import { env } from "cloudflare:workers";
import * as fc from "fast-check";
import "perdure/worker";
import { beforeEach, expect, test } from "vitest";
import { D1Directory } from "../../src/cloudflare/d1-directory.ts";
import { D1Index } from "../../src/cloudflare/d1-index.ts";
import { transact } from "../../src/cloudflare/database.ts";
import { seededRunId } from "./seed.ts";

const database = (env as any).WORKFLOW_INDEX;
const index = new D1Index(() => [database]);
const directory = new D1Directory(() => [database]);
const TABLES = ["workflow_runs", "workflow_attributes", "workflow_tokens"];
const runId = seededRunId(1);

const reportOf = (version, changes = {}, tokens = {}): any => ({
  version,
  summary: { runId, workflowName: "flow", status: "running", createdAt: 0, attributes: {}, ...changes },
  newTokens: [],
  liveClaims: [],
  ...tokens,
});

const contents = () => transact(database, ...TABLES.map((table): [string] => [`SELECT * FROM ${table}`]));
const empty = () => transact(database, ...TABLES.map((table): [string] => [`DELETE FROM ${table}`]));
const found = async (filter) => (await directory.listRuns(filter, {})).data;

beforeEach(async () => void (await empty()));

/** One run, and then another of the same id. */
const HISTORY = [
  reportOf(1, { status: "pending", attributes: { plan: "free", region: "eu" } }),
  reportOf(
    2,
    { attributes: { plan: "pro", region: "eu" } },
    { newTokens: [{ token: "a", claim: 2 }], liveClaims: [2] },
  ),
  reportOf(3, { stalled: { reason: "changed", since: 1 }, attributes: { plan: "pro" } }, { liveClaims: [2] }),
  reportOf(4, { status: "completed", expiresAt: 5000, attributes: { plan: "pro" } }),
  reportOf(2049, { createdAt: 2, workflowName: "other", attributes: { plan: "pro" } }),
  reportOf(2050, { createdAt: 2, workflowName: "other", status: "failed" }),
];

test("reports that come late or twice leave what they would have in order", async () => {
  const inOrder = [];
  for (const report of HISTORY) inOrder.push(await index.report(report).then(contents));
  const check = async (sent, strays) => {
    await empty();
    for (let at = 0; at < sent; at++) {
      await index.report(HISTORY[at]);
      for (const stray of strays[at]) await index.report(HISTORY[stray % (at + 1)]);
    }
    expect(await contents()).toEqual(inOrder[sent - 1]);
  };
  const strays = fc.array(fc.array(fc.nat(), { maxLength: 2 }), { minLength: HISTORY.length });
  await fc.assert(fc.asyncProperty(fc.integer({ min: 1, max: HISTORY.length }), strays, check), {
    seed: 1,
    numRuns: 25,
  });
});

test("a reused run id is listed by its new time, workflow and attributes alone", async () => {
  await index.report(HISTORY[1]);
  await index.report(HISTORY[4]);
  expect(await found({ workflowName: "other", createdAfter: 2 })).toEqual([HISTORY[4].summary]);
  expect(await found({ attributes: [["plan", "pro"]] })).toEqual([HISTORY[4].summary]);
  for (const filter of [{ workflowName: "flow" }, { createdBefore: 2 }, { attributes: [["region", "eu"]] }]) {
    expect(await found(filter)).toEqual([]);
  }
  expect(await directory.findToken("a")).toBeUndefined();
});

test("a removal leaves nothing of the run", async () => {
  await index.report(HISTORY[1]);
  await index.claim("custom", { runId, claim: 3 });
  await index.remove(runId, 5);
  expect(await contents()).toEqual([[], [], []]);
});

test("a late removal spares the later run of the same id", async () => {
  await index.report(HISTORY[4]);
  await index.claim("custom", { runId, claim: 2050 });
  const before = await contents();
  await index.remove(runId, 5);
  expect(await contents()).toEqual(before);
});

test("a late report spares a token that was claimed after it was drawn up", async () => {
  await index.claim("custom", { runId, claim: 3 });
  await index.report(HISTORY[0]);
  expect(await directory.findToken("custom")).toEqual({ runId, claim: 3 });
});

test("a token changes hands only for a caller that names its present holder", async () => {
  const [first, second, third] = [1, 2, 3].map((claim) => ({ runId: seededRunId(claim), claim }));
  expect(await index.claim("token", first)).toEqual(first);
  expect(await index.claim("token", first)).toEqual(first);
  expect(await index.claim("token", second)).toEqual(first);
  expect(await index.claim("token", second, first)).toEqual(second);
  expect(await index.claim("token", third, first)).toEqual(second);
});

test("attributes stay text", async () => {
  const attributes = { "a'b\"c.d": "' OR 1 --", "$[0]": "007", 日本: '{"a":1}', "%": "" };
  await index.report(reportOf(1, { attributes }));
  for (const pair of Object.entries(attributes)) expect(await found({ attributes: [pair] })).toHaveLength(1);
  expect(await found({ attributes: [["$[0]", "7"]] })).toEqual([]);
  await index.remove(runId, 2);
  expect(await contents()).toEqual([[], [], []]);
});
