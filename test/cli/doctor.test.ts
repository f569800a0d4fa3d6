// Workers with something wrong. A healthy one is in commands.slow.test.ts.
import { once } from "node:events";
import http from "node:http";
import { expect, test } from "vitest";
import { judgeHealth } from "../../src/cli/doctor/health.ts";
import { indexName } from "../../src/codec/index-space.ts";
import { serveJson } from "./live-worker.ts";
import { perdure } from "./perdure.ts";

const HOUR = 3_600_000;
const NOW = 1000 * HOUR;
const RUN = "wrun_01ARZ3NDEKTSV4RRFFQ69G5FAV";

const health = (facts = {}, changes = {}): any => ({
  now: NOW,
  objects: { ms: 1 },
  indexes: [{ ms: 1, facts: { worker: "w", otherWorkers: 0, bytes: 1, joinedAt: 0, sweptAt: NOW, ...facts } }],
  ...changes,
});

test.each([
  ["has just run", {}, "ok", undefined],
  ["has never run", { sweptAt: undefined }, "failed", "workflowSchedules()"],
  ["has not yet run on a new Worker", { sweptAt: undefined, joinedAt: NOW }, "warning", "in an hour"],
  ["has stopped", { sweptAt: NOW - 30 * HOUR }, "failed", "crons"],
  ["cannot keep up", { roundBeganAt: NOW - 72 * HOUR }, "warning", "WORKFLOW_SWEEP_VISITS"],
])("a sweep that %s", (_, facts, status, fix) => {
  const finding = judgeHealth(health(facts), false).at(-1);
  expect([finding.check, finding.status, finding.fix]).toEqual(["sweep", status, fix && expect.stringContaining(fix)]);
});

test.each([
  ["has room", [{ bytes: 2e9 }], []],
  ["nears the Free plan's limit", [{ bytes: 410e6 }], [["warning", /410 MB of the 500 MB.*Free plan/, /_INDEX_2/]]],
  ["is filling up", [{ bytes: 8.5e9 }], [["warning", /8.5 GB of the 10 GB/, /_INDEX_2/]]],
  ["is filling up beside another", [{ bytes: 450e6 }, { bytes: 9e9 }], [["warning", /_INDEX_2 has 9 GB/, /have room/]]],
  [
    "is full beside one with room",
    [{ bytes: 10e9, isFull: true }, { bytes: 1e9 }],
    [["warning", /10 GB/, /have room/]],
  ],
  ["is full", [{ bytes: 10e9, isFull: true }], [["failed", /is full.*custom token/, /_INDEX_2/]]],
])("a database that %s", (_, databases, expected: any[]) => {
  const indexes = databases.map((facts, at) => ({ ...health(facts).indexes[0], name: indexName(at + 1) }));
  const findings = judgeHealth(health({}, { indexes }), false).filter(({ check }) => check === "space");
  expect(findings.map(({ status, detail, fix }) => [status, detail, fix])).toEqual(
    expected.map(([status, ...texts]) => [status, ...texts.map((text) => expect.stringMatching(text))]),
  );
});

async function examine(replies, ...args) {
  const calls = [];
  await using worker = http.createServer(({ method, url }, response) => {
    const call = `${method} ${url.replace("/_workflow/api", "").split("?")[0]}`;
    calls.push(call);
    const reply = { "GET /workflows": { hasMore: false }, ...replies }[call];
    response.writeHead(reply ? 200 : 404, { "content-type": "application/json" });
    response.end(JSON.stringify(reply ?? { error: { code: "route_not_found", message: "No such route." } }));
  });
  await once(worker.listen(0, "127.0.0.1"), "listening");
  return { ...(await perdure(["doctor", "--url", String((worker.address() as any).port), ...args]).done), calls };
}

test.concurrent("a missing binding fails with the lines to add, and no probe is started", async () => {
  const error = 'The binding WORKFLOW_INDEX is missing. Add:\n"d1_databases"\u001b[2J';
  const { code, stdout, calls } = await examine({
    "GET /health": health({}, { indexes: [{ ms: 0, error, isUnbound: true }] }),
  });
  expect(stdout).toMatch(/failed +index +The binding WORKFLOW_INDEX is missing.\n +Add:\n +"d1_databases"/);
  expect([code, stdout.includes("\u001b"), calls.includes("POST /probes")]).toEqual([2, false, false]);
});

test.concurrent("a probe that gets nowhere fails, and is deleted", async () => {
  const replies = {
    "GET /health": health(),
    "POST /probes": { runId: RUN, token: "token" },
    [`GET /runs/${RUN}/events`]: { data: [], hasMore: false },
    [`DELETE /runs/${RUN}`]: { runId: RUN },
  };
  const { code, stdout } = await examine(replies, "--timeout", "1", "--json");
  const { ok, checks } = JSON.parse(stdout);
  expect([code, ok]).toEqual([2, false]);
  expect(checks.slice(-2)).toMatchObject([
    { check: "step", status: "failed", detail: "the step did not finish in 1 s", fix: expect.any(String) },
    { check: "cleanup", status: "ok" },
  ]);
});

test.concurrent("a Worker on an older version is told apart from a broken one", async () => {
  expect(await examine({})).toMatchObject({ code: 1, stderr: expect.stringContaining("has no doctor") });
});

test.concurrent("a Worker that fails outright is not taken for one without the router", async () => {
  using worker = await serveJson(() => new Response("The build failed.", { status: 500 }));
  expect((await perdure(["doctor", "--url", worker.url]).done).stderr).toContain("its build has failed");
});
