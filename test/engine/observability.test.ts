import { env } from "cloudflare:workers";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { createHook, FatalError, getStepMetadata, setAttributes, sleep } from "workflow";
import { registerLifecycleHooks, resumeHook, start } from "workflow/api";
import { hydrateResourceIO, parseStepName, parseWorkflowName } from "workflow/observability";
import { getWorld } from "workflow/runtime";
import { LIMITS } from "../../src/codec/limits.ts";
import {
  crash,
  elapse,
  evict,
  failureOf,
  hookAt,
  parked,
  resultOf,
  skipTime,
  unique,
  until,
  untilWithAlarms,
} from "../support/runs.ts";
import { caught, DAY, echo, held, MINUTE, readAll, release, traced } from "./probes.ts";

const world = getWorld();

afterEach(() => {
  env.WORKFLOW_LOG_LEVEL = "off";
});

async function secondTry(value) {
  "use step";
  if (getStepMetadata().attempt === 1) throw new RangeError(`not yet, ${value}`);
  return new Set([value]);
}
secondTry.retryDelay = 0;

async function refuse() {
  "use step";
  throw new FatalError("no");
}

async function tour(token) {
  "use workflow";
  await secondTry("secret");
  await caught(refuse());
  await sleep(1);
  const hook = createHook({ token, metadata: { for: "tour" } });
  await caught(createHook({ token }));
  const payload = await hook;
  hook.dispose();
  if (payload === "fail") throw new Error("a secret failure");
  return payload;
}

async function touring(options = {}) {
  const token = unique();
  const run = await start(tour, [token], options);
  await hookAt(token);
  return { run, token, runId: run.runId };
}

async function toured(payload = "done") {
  const started = await touring();
  await resumeHook(started.token, payload);
  await caught(started.run.returnValue);
  await evict(started.runId);
  return started;
}

async function everyPage(list, pagination) {
  const items = [];
  for (let page = { hasMore: true, cursor: undefined }; page.hasMore; items.push(...page.data)) {
    page = await list({ ...pagination, cursor: page.cursor });
    expect(page.data.length).toBeLessThanOrEqual(pagination.limit);
  }
  return items;
}

test("one run: its events tell the whole story, oldest first", async () => {
  const { runId } = await toured();
  const { data } = await world.events.list({ runId });
  const [began, ended] = data.filter(({ eventType }) => eventType.startsWith("wait_"));
  expect(ended.eventData.resumeAt).toEqual(began.eventData.resumeAt);
  expect(data.map(({ eventType }) => eventType).join(" ")).toBe(
    "run_created run_started step_created step_started step_retrying step_started step_completed " +
      "step_created step_started step_failed wait_created wait_completed " +
      "hook_created hook_conflict hook_received hook_disposed run_completed",
  );
  const ids = data.map(({ eventId }) => eventId);
  expect(ids).toEqual([...new Set(ids)].sort());
  for (const event of data) expect(await world.events.get(undefined, event.eventId)).toEqual(event);
  for (const correlationId of new Set(data.flatMap((event) => event.correlationId ?? []))) {
    const related = data.filter((event) => event.correlationId === correlationId);
    expect((await world.events.listByCorrelationId({ correlationId })).data).toEqual(related);
  }
});

test.each(["events", "steps"])("one run: its %s page both ways with no gap or repeat", async (kind) => {
  const { runId } = await toured();
  const list = (pagination) => world[kind].list({ runId, pagination });
  const { data } = await list({ sortOrder: "asc" });
  for (const limit of [1, 2, 5]) {
    expect(await everyPage(list, { limit, sortOrder: "asc" })).toEqual(data);
    expect(await everyPage(list, { limit, sortOrder: "desc" })).toEqual(data.toReversed());
  }
  for (const bad of [{ cursor: "nonsense" }, { limit: 0 }, { limit: 1.5 }]) {
    await expect(list(bad)).rejects.toMatchObject({ status: 400 });
  }
});

test("one run: its values hydrate, and resolveData leaves them out", async () => {
  const { runId, token } = await toured("x".repeat(100_000));
  const run = hydrateResourceIO(await world.runs.get(runId));
  expect(run).toMatchObject({ status: "completed", input: [token], output: "x".repeat(100_000) });
  expect(parseWorkflowName(run.workflowName).shortName).toBe("tour");
  const [failed, retried] = (await world.steps.list({ runId })).data.map((step) => hydrateResourceIO(step));
  expect(failed).toMatchObject({ status: "failed", attempt: 1, error: { message: "no" } });
  expect(retried).toMatchObject({ attempt: 2, input: { args: ["secret"] }, output: new Set(["secret"]) });
  expect([retried.updatedAt, run.deploymentId]).toEqual([retried.completedAt, run.build]);
  expect(parseStepName(retried.stepName).shortName).toBe("secondTry");
  const resolveData = "none";
  const bare = [
    await world.runs.get(runId, { resolveData }),
    await world.steps.get(null, retried.stepId, { resolveData }),
  ];
  for (const { input, output } of bare) expect([input, output]).toEqual([undefined, undefined]);
});

test("one run: its hooks are found by token, id and list while they hold their tokens", async () => {
  const { runId, token } = await touring();
  const hook = await world.hooks.getByToken(token);
  expect(hydrateResourceIO(hook)).toMatchObject({ runId, token, isWebhook: false, metadata: { for: "tour" } });
  expect(await world.hooks.get(hook.hookId)).toEqual(hook);
  expect((await world.hooks.list({ runId })).data).toEqual([hook]);
  expect(await everyPage((pagination) => world.hooks.list({ pagination }), { limit: 1 })).toContainEqual(hook);
  const { event, run } = await world.events.create(runId, { eventType: "run_cancelled" });
  expect([event.eventType, run.status]).toEqual(["run_cancelled", "cancelled"]);
  expect((await world.hooks.list({ runId })).data).toEqual([]);
  await expect(world.hooks.get(hook.hookId)).rejects.toMatchObject({ status: 404 });
});

test("one run: what is not there is 404, and cancelling a failed run is 409", async () => {
  const [{ runId }, other] = [await toured("fail"), await toured()];
  const [{ stepId }] = (await world.steps.list({ runId: other.runId })).data;
  const lookups = [
    () => world.steps.get(runId, stepId),
    () => world.steps.get(undefined, "step_nope"),
    () => world.events.get(runId, "evnt_nope"),
    () => world.hooks.get("hook_nope"),
    () => world.hooks.getByToken("nope"),
  ];
  for (const lookup of lookups) await expect(lookup()).rejects.toMatchObject({ status: 404 });
  await expect(world.events.create(runId, { eventType: "run_cancelled" })).rejects.toMatchObject({ status: 409 });
  expect((await world.events.list({ runId })).data.at(-1).eventType).toBe("run_failed");
});

test("one run: its streams can be written, paged, followed and closed", async () => {
  const { runId } = await touring();
  const { streams } = world;
  const text = (bytes) => new TextDecoder().decode(bytes);
  await streams.write(runId, "log", "first");
  await streams.writeMulti(
    runId,
    "log",
    Array.from({ length: 1200 }, (_, index) => String(index)),
  );
  const tail = await streams.get(runId, "log", -2);
  await evict(runId);
  expect(await streams.getInfo(runId, "log")).toEqual({ tailIndex: 1200, done: false });
  expect((await streams.getChunks(runId, "log")).data).toHaveLength(100);
  const page = await streams.getChunks(runId, "log", { limit: 5000 });
  const rest = await streams.getChunks(runId, "log", { limit: 5000, cursor: page.cursor });
  expect([page.data.length, rest.data[0].index, text(rest.data[0].data), rest.hasMore]).toEqual([
    1000,
    1000,
    "999",
    false,
  ]);
  await streams.close(runId, "log");
  expect((await readAll(tail)).map(text)).toEqual(["1198", "1199"]);
  expect(await streams.list(runId)).toEqual(["log"]);
  await expect(streams.write(runId, "log", "late")).rejects.toMatchObject({ status: 409 });
});

const idsOf = async (filter) =>
  (await world.runs.list({ ...filter, resolveData: "none" })).data.map((run) => run.runId);

async function stamp() {
  "use step";
  await setAttributes({ by: "step", draft: undefined });
}
async function labelling(changes) {
  "use workflow";
  await setAttributes(changes);
  await stamp();
  await sleep("1d");
}

test("the index: filters by status, workflow, attribute and time, newest first", async () => {
  const attributes = { batch: unique() };
  const runs = [];
  for (const plan of ["free", "pro", "pro"]) {
    runs.unshift(await start(labelling, [{ plan }], { attributes: { ...attributes, draft: "yes" } }));
    await parked(runs[0].runId);
    skipTime(10);
  }
  const [newest, middle, oldest] = runs.map(({ runId }) => runId);
  await runs[1].cancel();
  await until(async () => (await idsOf({ attributes: { ...attributes, by: "step" } })).length === 3);
  await until(async () => (await idsOf({ attributes, status: "cancelled" })).length === 1);
  expect(await idsOf({ workflowName: labelling.workflowId, status: "running" })).toEqual([newest, oldest]);
  expect(await idsOf({ attributes: { plan: "pro", ...attributes } })).toEqual([newest, middle]);
  expect(await idsOf({ attributes: { draft: "yes" } })).toEqual([]);
  const time = { createdAfter: await runs[1].createdAt, createdBefore: await runs[0].createdAt };
  expect(await idsOf({ attributes, ...time })).toEqual([middle]);
  const paged = await everyPage((pagination) => world.runs.list({ attributes, pagination }), { limit: 2 });
  expect(paged.map(({ runId }) => runId)).toEqual([newest, middle, oldest]);
});

test.each([
  [{ $mine: "x" }, /reserved/],
  [{ note: "x".repeat(257) }, /256 bytes/],
  [Object.fromEntries(Array.from({ length: 65 }, (_, index) => [`key${index}`, ""])), /64 attributes/],
])("the index: bad attributes are refused whole (%#)", async (changes, message) => {
  const run = await start(labelling, [changes]);
  expect((await failureOf(run)).message).toMatch(message);
  expect((await world.runs.get(run.runId)).attributes).toEqual({});
});

const breakIndex = () => vi.spyOn(env.WORKFLOW_INDEX, "batch").mockRejectedValue(new Error("D1 is down"));

async function independent() {
  "use workflow";
  return [await echo(1), await echo(2)];
}

test("the index: with D1 failing, runs go on, and it catches up by itself even after a crash", async () => {
  const outage = breakIndex();
  const attributes = { batch: unique() };
  const run = await start(independent, [], { attributes, idempotencyKey: unique() });
  expect(await run.returnValue).toEqual([1, 2]);
  for (let failures = 0; failures < 8; failures++) {
    outage.mockClear();
    skipTime(2 * MINUTE);
    await untilWithAlarms([run.runId], () => outage.mock.calls.length > 0);
  }
  await crash(run.runId);
  outage.mockRestore();
  skipTime(2 * MINUTE);
  await untilWithAlarms([run.runId], async () => (await idsOf({ attributes, status: "completed" })).length === 1);
});

async function claiming(token) {
  "use workflow";
  const hook = createHook({ token });
  await held("invite");
  return await hook;
}

test("the index: with D1 failing, a custom token holds up the steps after it, and only until D1 is back", async () => {
  const outage = breakIndex();
  const token = unique();
  const run = await start(claiming, [token]);
  await until(() => outage.mock.calls.length > 1);
  expect((await world.steps.list({ runId: run.runId })).data).toMatchObject([{ attempt: 0 }]);
  await crash(run.runId);
  outage.mockRestore();
  await traced(run, "invite#1");
  release(run, "invite#1");
  await resumeHook(token, "in");
  expect(await run.returnValue).toBe("in");
});

test("the index: with D1 failing, an expired run is gone at once, and its row when D1 is back", async () => {
  const attributes = { batch: unique() };
  const run = await start(independent, [], { attributes, retention: "1d" });
  await until(async () => (await idsOf({ attributes })).length === 1);
  const outage = breakIndex();
  skipTime(DAY);
  await untilWithAlarms([run.runId], async () => !(await run.exists));
  await crash(run.runId);
  outage.mockRestore();
  skipTime(2 * MINUTE);
  await untilWithAlarms([run.runId], async () => (await idsOf({ attributes })).length === 0);
});

function captureConsole() {
  const lines = [];
  for (const level of ["log", "info", "warn", "error"])
    vi.spyOn(console, level).mockImplementation((line) => lines.push(line));
  return (runId) => lines.filter((line) => String(line).includes(runId));
}

test("logs: there is one line for each start, failed attempt and end, with ids and no data", async () => {
  env.WORKFLOW_LOG_LEVEL = undefined;
  const linesOf = captureConsole();
  const { runId, token } = await toured("fail");
  expect(linesOf(runId).map((line) => JSON.parse(line))).toMatchObject([
    { event: "run_started", runId, workflowName: tour.workflowId },
    { event: "attempt_failed", stepId: expect.stringMatching(/^step_/), attempt: 1, errorName: "RangeError" },
    { event: "attempt_failed", errorName: "FatalError" },
    { event: "run_ended", status: "failed" },
  ]);
  expect(linesOf(runId).join()).not.toMatch(new RegExp(`secret|${token}`));
});

async function long() {
  "use workflow";
  for (let round = 0; round < 8; round++) await echo(round);
}

test("logs: a level leaves out what is below it: a stall and a growing log remain", async () => {
  env.WORKFLOW_LOG_LEVEL = "WARN";
  vi.spyOn(LIMITS, "logOperationsWarning", "get").mockReturnValue(5);
  const linesOf = captureConsole();
  const eventsOf = ({ runId }) => linesOf(runId).map((line) => JSON.parse(line).event);
  const [stalled, growing] = [await start({ workflowId: "workflow//./gone//gone" }), await start(long)];
  await growing.returnValue;
  expect([eventsOf(stalled), eventsOf(growing)]).toEqual([["run_stalled"], ["log_growing"]]);
});

async function dawdling() {
  "use workflow";
  await held("long");
}

test("logs: an attempt that runs for very long is reported, less and less often", async () => {
  env.WORKFLOW_LOG_LEVEL = "warn";
  const linesOf = captureConsole();
  const run = await start(dawdling);
  await traced(run, "long#1");
  for (let minutes = 0; minutes < 50; minutes += 5) await elapse(run.runId, 5 * MINUTE);
  release(run, "long#1");
  await resultOf(run);
  const lines = linesOf(run.runId).map((line) => JSON.parse(line));
  expect(lines.map(({ event, runningMs }) => [event, Math.round(runningMs / MINUTE)])).toEqual([
    ["attempt_slow", 15],
    ["attempt_slow", expect.toBeOneOf([30, 35])],
  ]);
});

// @perdure-shared
const printed: string[] = [];
async function chatty(say) {
  "use workflow";
  console.log(...heard(say, "start"));
  await echo(1);
  console.log(...heard(say, "after a step"));
  await sleep("1m");
  console.log(...heard(say, "after a sleep"));
}
/** An argument that notes being printed, which a silenced call never does. */
const heard = (key, line) => ["%s", { toString: () => printed.push(`${key} ${line}`) && "" }];

test("logs: console.log in workflow code prints once, however often it is replayed", async () => {
  const key = unique();
  const run = await start(chatty, [key]);
  await parked(run.runId);
  await evict(run.runId);
  skipTime(MINUTE);
  await resultOf(run);
  expect(printed).toEqual(["start", "after a step", "after a sleep"].map((line) => `${key} ${line}`));
});

test("lifecycle hooks hear of each end once, and one that throws stops no other", async () => {
  vi.spyOn(console, "error").mockImplementation(() => {});
  const ends = [];
  onTestFinished(registerLifecycleHooks({ onRunCompleted: () => Promise.reject(new Error("a faulty observer")) }));
  onTestFinished(
    registerLifecycleHooks({
      onRunCompleted: async ({ run }) => void ends.push(await run.returnValue),
      onRunFailed: ({ error, workflowName }) => void ends.push([workflowName, error.cause.message]),
    }),
  );
  await (await touring()).run.cancel();
  await toured("done");
  await toured("fail");
  await until(() => ends.length >= 2);
  expect(ends).toEqual(["done", [tour.workflowId, "a secret failure"]]);
});
