import { env } from "cloudflare:workers";
import { expect, test, vi } from "vitest";
import { createHook, createWebhook, getStepMetadata, setAttributes, sleep } from "workflow";
import { resumeHook, start } from "workflow/api";
import { getWorld } from "workflow/runtime";
import { evict, hookAt, parked, resultOf, unique, until } from "../support/runs.ts";
import { caught, listening } from "./probes.ts";

const world = getWorld();
const eventsOf = async ({ runId }, pagination = {}) => (await world.events.list({ runId, pagination })).data;
const hookStory = (events) => events.map(({ eventType }) => eventType).filter((type) => type.startsWith("hook_"));

async function tag() {
  "use step";
  const { attempt } = getStepMetadata();
  await setAttributes({ attempt: String(attempt) });
  if (attempt < 3) throw new Error("again");
}
tag.retryDelay = 0;

async function tags() {
  "use workflow";
  await setAttributes({ stage: "begun" });
  await tag();
}

async function waits(token) {
  "use workflow";
  const hook = createHook({ token });
  void sleep("1 day");
  await caught(hook);
}

async function twice(token) {
  "use workflow";
  await createHook({ token }).getConflict();
  await createWebhook({ token }).getConflict();
}

/** Holds the index's answers about a token until `settle` is called. The claim itself is made at once. */
function delayClaim(token) {
  const batch = env.WORKFLOW_INDEX.batch.bind(env.WORKFLOW_INDEX);
  const claim = { isMade: false, isSettled: false, settle: () => Object.assign(claim, { isSettled: true }) };
  vi.spyOn(env.WORKFLOW_INDEX, "batch").mockImplementation(async (statements) => {
    const results = await batch(statements);
    if (claim.isMade || !statements.some(({ params }) => params?.includes(token))) return results;
    claim.isMade = true;
    await until(() => claim.isSettled);
    return results;
  });
  return claim;
}

/** Each call reads on from the last, and gives all that has been read. */
function follower({ runId }) {
  const seen = [];
  let cursor: string | undefined;
  return async () => {
    const page = await world.events.list({ runId, pagination: { cursor } });
    cursor = page.cursor ?? cursor;
    seen.push(...page.data);
    return seen;
  };
}

test("cursors: following one comes to an end, in every list", async () => {
  const { run } = await listening(waits);
  const tagged = await start(tags, []);
  await resultOf(tagged);
  const { runId } = tagged;
  const correlationId = (await world.steps.list({ runId })).data[0].stepId;
  await until(async () => (await world.runs.list({ workflowName: tags.workflowId })).data.length > 0);
  const lists = [
    (pagination) => world.events.list({ runId, pagination }),
    (pagination) => world.events.listByCorrelationId({ correlationId, pagination }),
    (pagination) => world.steps.list({ runId, pagination }),
    (pagination) => world.hooks.list({ runId: run.runId, pagination }),
    (pagination) => world.hooks.list({ pagination }),
    (pagination) => world.runs.list({ workflowName: tags.workflowId, pagination }),
  ];
  for (const list of lists) {
    for (const options of [{}, { limit: 100 }, { sortOrder: "desc" }]) {
      const { cursor } = await list(options);
      expect(await list({ ...options, cursor })).toEqual({ data: [], cursor: null, hasMore: false });
    }
  }
});

test("attributes: an event names the workflow, or the step and attempt, that wrote them", async () => {
  const run = await start(tags, []);
  await resultOf(run);
  await evict(run.runId);
  const { stepId } = (await world.steps.list({ runId: run.runId })).data[0];
  const writers = (await eventsOf(run)).flatMap(({ eventData }) => eventData.writer ?? []);
  expect(writers).toEqual([{ type: "workflow" }, ...[1, 2, 3].map((attempt) => ({ type: "step", stepId, attempt }))]);
});

test("hooks: one that loses to its own run has only a conflict", async () => {
  const token = unique();
  const run = await start(twice, [token]);
  await resultOf(run);
  await evict(run.runId);
  const events = await eventsOf(run);
  expect(hookStory(events)).toEqual(["hook_created", "hook_conflict"]);
  const conflict = events.find(({ eventType }) => eventType === "hook_conflict");
  expect(conflict.eventData).toEqual({ token, conflictingRunId: run.runId, isWebhook: true });
  expect((await world.events.listByCorrelationId({ correlationId: conflict.correlationId })).data).toEqual([conflict]);
});

test("hooks: one that asks for another run's generated token has only a conflict", async () => {
  const maker = await start(waits, [undefined]);
  const { token } = await until(async () => (await world.hooks.list({ runId: maker.runId })).data[0]);
  const run = await start(waits, [token]);
  await resultOf(run);
  expect(hookStory(await eventsOf(run))).toEqual(["hook_conflict"]);
});

test("hooks: a follower never sees the creation of one that goes on to lose to another run", async () => {
  const { token } = await listening(waits);
  const claim = delayClaim(token);
  const run = await start(waits, [token]);
  await until(() => claim.isMade);
  const follow = follower(run);
  expect(await follow()).toEqual((await eventsOf(run, { sortOrder: "desc" })).toReversed());
  claim.settle();
  await resultOf(run);
  expect(await follow()).toEqual(await eventsOf(run));
  expect(hookStory(await follow())).toEqual(["hook_conflict"]);
});

test.each(["before", "after"])("hooks: a follower sees a winner, sent a payload %s D1 answers", async (when) => {
  const token = unique();
  const claim = delayClaim(token);
  const run = await start(waits, [token]);
  await until(() => claim.isMade);
  const follow = follower(run);
  expect(hookStory(await follow())).toEqual([]);
  if (when === "after") claim.settle();
  if (when === "after") await until(async () => hookStory(await follow()).length > 0);
  await resumeHook(token, 1);
  claim.settle();
  await resultOf(run);
  expect(await follow()).toEqual(await eventsOf(run));
  expect(hookStory(await follow())).toEqual(["hook_created", "hook_received"]);
});

test("hooks: a run that ends with a claim unsettled still tells its whole story", async () => {
  const token = unique();
  const claim = delayClaim(token);
  const run = await start(waits, [token]);
  await until(() => claim.isMade);
  await run.cancel();
  expect((await eventsOf(run)).at(-1).eventType).toBe("run_cancelled");
  claim.settle();
});

async function holdsOn(token) {
  "use workflow";
  const hook = createHook({ token });
  await hook;
  await tag();
  await caught(hook);
}

test("hooks: one that held its token keeps its creation if it loses the token on a restart", async () => {
  const { run, token } = await listening(holdsOn);
  await resumeHook(token, 1);
  await until(async () => (await eventsOf(run)).at(-1).eventType === "step_completed");
  await run.cancel();
  await parked((await start(waits, [token])).runId);
  await hookAt(token);
  await run.restart({ from: { name: (await world.steps.list({ runId: run.runId })).data[0].stepName } });
  await resultOf(run);
  expect(hookStory(await eventsOf(run))).toEqual(["hook_created", "hook_received", "hook_conflict"]);
});
