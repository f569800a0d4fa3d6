import { env } from "cloudflare:workers";
import { beforeAll, describe, expect, test } from "vitest";
import { D1Directory } from "../../src/cloudflare/d1-directory.ts";
import { type TappedStatement, tapDatabase } from "../support/taps.ts";
import { FIRST_CREATED_AT, seededRunId, seedRuns } from "./seed.ts";

const { SMALL, LARGE } = env as any;
const PAGE = 3;
const STATUSES = ["pending", "running", "completed", "failed", "cancelled"];

/** Each filter, with the same rule in terms of a seeded run's number. */
const FILTERS: [any, (n: number) => boolean][] = [
  [{}, () => true],
  [{ status: ["failed"] }, (n) => n % 5 === 3],
  [{ status: ["pending", "running"] }, (n) => n % 5 < 2],
  [{ workflowName: "flow-1" }, (n) => n % 2 === 1],
  [{ workflowName: "flow-1", status: ["completed"] }, (n) => n % 10 === 7],
  [{ workflowName: "unknown" }, () => false],
  [{ stalled: true }, (n) => n % 10 === 1],
  [{ stalled: false }, (n) => n % 10 !== 1],
  [{ stalled: true, status: ["running"], workflowName: "flow-1" }, (n) => n % 10 === 1],
  [{ attributes: [["plan", "plan-2"]] }, (n) => n % 3 === 2],
  [{ attributes: [["order", "order-42"]] }, (n) => n === 42],
  [{ attributes: [["plan", "unknown"]] }, () => false],
  [{ attributes: Object.entries({ plan: "plan-2", region: "region-1" }) }, (n) => n % 12 === 5],
  [{ attributes: Object.entries({ order: "order-42", plan: "plan-0" }) }, (n) => n === 42],
  [{ attributes: [["plan", "plan-0"]], status: ["completed"] }, (n) => n % 15 === 12],
  [{ createdAfter: FIRST_CREATED_AT + 5 }, (n) => n >= 20],
  [{ createdBefore: FIRST_CREATED_AT + 24_000 }, () => true],
  [{ createdBefore: FIRST_CREATED_AT + 20 }, (n) => n < 80],
  [{ createdBefore: FIRST_CREATED_AT + 20, status: STATUSES }, (n) => n < 80],
  [
    { createdAfter: FIRST_CREATED_AT + 2, createdBefore: FIRST_CREATED_AT + 20, attributes: [["plan", "plan-0"]] },
    (n) => n >= 8 && n < 80 && n % 3 === 0,
  ],
];

const list = (database, filter, page) => new D1Directory(() => [database]).listRuns(filter, { limit: PAGE, ...page });

async function statementsOf(database, filter, page) {
  const statements: TappedStatement[] = [];
  using _ = tapDatabase(database, (statement) => statement.sql.includes("workflow_runs") && statements.push(statement));
  await list(database, filter, page);
  return statements;
}

const rowsRead = (statements) => statements.reduce((sum, { meta }) => sum + meta.rows_read, 0);
const cursorAt = (n) => `${seededRunId(n)}.${FIRST_CREATED_AT + Math.floor(n / 4)}`;

beforeAll(async () => {
  await seedRuns(SMALL, 0, 100);
  await seedRuns(LARGE, 0, 100_000);
});

describe.each(FILTERS.map(([filter, matches]) => [JSON.stringify(filter), filter, matches] as const))(
  "%s",
  (_, filter, matches) => {
    test("a page from 100,000 runs reads about as many rows as a page from 100", async () => {
      // A list gives out no cursor from beyond its filter's times.
      const middle = filter.createdBefore < FIRST_CREATED_AT + 100 ? 50 : 50_030;
      for (const order of ["asc", "desc"]) {
        for (const [near, deep] of [[], [cursorAt(50), cursorAt(middle)]]) {
          const few = await statementsOf(SMALL, filter, { order, cursor: near });
          const many = await statementsOf(LARGE, filter, { order, cursor: deep });
          expect(many.length).toBeGreaterThan(0);
          expect(rowsRead(many), `${order} from ${deep}`).toBeLessThanOrEqual(2 * rowsRead(few) + 30);
        }
      }
    });

    test("is read in order from an index, with no sort and no scan", async () => {
      for (const { sql, bindings } of await statementsOf(LARGE, filter, { cursor: cursorAt(50_000) })) {
        const { results } = await LARGE.prepare(`EXPLAIN QUERY PLAN ${sql}`)
          .bind(...bindings)
          .all();
        const plan = results.map(({ detail }) => detail).join("\n");
        expect(plan).toMatch(/SEARCH (run|tag) USING/);
        expect(plan).not.toMatch(/TEMP B-TREE|SCAN (?!json_each)/);
      }
    });

    test("pages give each run once, in order, though runs share their time", async () => {
      const oldestFirst = [...Array(100).keys()].filter(matches).map(seededRunId);
      for (const order of ["asc", "desc"]) {
        const seen = [];
        for (let page: any = { hasMore: true }; page.hasMore; seen.push(...page.data.map(({ runId }) => runId))) {
          page = await list(SMALL, filter, { order, cursor: page.cursor, limit: 13 });
        }
        expect(seen).toEqual(order === "asc" ? oldestFirst : oldestFirst.toReversed());
      }
    });
  },
);

test("a search of 100,000 runs reads about as many rows as one of 100", async () => {
  const query = { runIds: [seededRunId(42)], idPrefix: "wrun_0", valuePrefixes: ["order-1", "plan", "x"], limit: 10 };
  async function costIn(database) {
    const statements: TappedStatement[] = [];
    using _ = tapDatabase(
      database,
      (statement) => statement.sql.includes("workflow_runs") && statements.push(statement),
    );
    const { runs, attributes } = await new D1Directory(() => [database]).search(query);
    expect([runs.length, runs[0].runId, attributes.length]).toEqual([10, seededRunId(42), 8]);
    return rowsRead(statements);
  }
  const [few, many] = [await costIn(SMALL), await costIn(LARGE)];
  expect(many).toBeGreaterThan(0);
  expect(many).toBeLessThanOrEqual(Math.min(few + 30, 200));
});
