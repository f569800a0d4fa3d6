import { expect, test, vi } from "vitest";
import { start } from "../../../src/api.ts";
import { D1Index } from "../../../src/cloudflare/d1-index.ts";
import { crash, failureOf, hookAt, skipTime, unique, until } from "../../support/runs.ts";
import { call, codeOf, createHook, HOUR, startRun, typesOf, useApp, write } from "./app.ts";
import { native } from "./workflows.ts";

useApp();

const ownerOf = async (token: string) => (await call(undefined, "findHook", { token })).runId;

test("of runs that race for a token, one gets it and the others are told which", async () => {
  const token = unique();
  const runs = await Promise.all(Array.from({ length: 6 }, () => startRun()));
  const events = (await Promise.all(runs.map((runId) => createHook(runId, token)))).map(({ event }) => event);
  const owner = await ownerOf(token);
  expect(events.map(({ eventType, data }) => data.conflictingRunId ?? eventType)).toEqual(
    runs.map((runId) => (runId === owner ? "hook_created" : owner)),
  );
});

test("a token is free at once when its hook is disposed of or its run ends, unless it is retained", async () => {
  const token = unique();
  const [first, second, third, fourth] = await Promise.all([startRun(), startRun(), startRun(), startRun()]);
  const { hook } = await createHook(first, token);
  expect((await call(undefined, "findHook", { hookId: hook.hookId })).token).toBe(token);
  await write(first, "hook_disposed", hook.hookId);
  expect(await codeOf(write(first, "hook_received", hook.hookId))).toBe("hook_not_found");
  await createHook(second, token);
  await write(second, "run_completed");
  const retained = await createHook(third, token, { tokenRetentionUntil: Date.now() + HOUR });
  await write(third, "run_completed");
  expect(await ownerOf(token)).toBe(third);
  expect(await codeOf(write(third, "hook_received", retained.hook.hookId))).toBe("hook_not_found");
  expect((await createHook(fourth, token)).event.eventType).toBe("hook_conflict");
  skipTime(HOUR + 1000);
  expect((await createHook(fourth, token)).event.eventType).toBe("hook_created");
});

test("two replays that ask for one hook make one event, and a payload is taken once", async () => {
  const [runId, token] = [await startRun(), unique()];
  const create = () => codeOf(write(runId, "hook_created", "hook_1", { data: { token } }));
  expect((await Promise.all([create(), create()])).sort()).toEqual(["accepted", "conflict"]);
  for (const resumeId of ["a", "a", "b"]) await write(runId, "hook_received", "hook_1", { resumeId });
  expect((await typesOf(runId)).slice(2)).toEqual(["hook_created", "hook_received", "hook_received"]);
});

test("a forced hook takes the token, unless its holder could not understand that", async () => {
  const [token, old] = [unique(), unique()];
  const [victim, claimer, elder] = await Promise.all([startRun(), startRun(), startRun({}, 7)]);
  const lost = (await createHook(victim, token)).hook;
  const { hook } = await createHook(claimer, token, { force: true });
  expect(hook.claimedFrom).toMatchObject({ runId: victim, hookId: lost.hookId, runSpecVersion: 8 });
  expect(await ownerOf(token)).toBe(claimer);
  await expect(write(victim, "hook_received", lost.hookId)).rejects.toMatchObject({
    code: "hook_taken",
    claimedByRunId: claimer,
  });
  expect((await createHook(claimer, token, { force: true })).hook.claimedFrom.hookId).toBe(hook.hookId);
  await createHook(elder, old);
  expect((await createHook(claimer, old, { force: true })).event.data.forceRefusedReason).toBe("victim-spec-version");
});

test("a claim that reached the index and was then lost holds nothing, and can be made again", async () => {
  const [token, other] = [unique(), unique()];
  const [runId, rival] = await Promise.all([startRun(), startRun()]);
  const { claim } = D1Index.prototype;
  const lossy = vi.spyOn(D1Index.prototype, "claim").mockImplementation(async function (this: D1Index, ...args) {
    await claim.apply(this, args);
    throw Object.assign(new Error("Network connection lost."), { retryable: true });
  });
  for (const each of [token, other]) expect(await codeOf(createHook(runId, each))).toBe("unavailable");
  lossy.mockRestore();
  await crash(runId);
  expect(await codeOf(ownerOf(token))).toBe("hook_not_found");
  await Promise.all([createHook(rival, token), createHook(runId, other)]);
  expect([await ownerOf(token), await ownerOf(other)]).toEqual([rival, runId]);
});

test("a World's runs and the Worker's own share their tokens", async () => {
  const [runId, ours, theirs] = [await startRun(), unique(), unique()];
  await createHook(runId, ours);
  expect((await failureOf(await start(native, [ours]))).name).toBe("HookConflictError");
  const run = await start(native, [theirs]);
  await hookAt(theirs);
  expect((await createHook(runId, theirs)).event.data.conflictingRunId).toBe(run.runId);
  expect([await codeOf(ownerOf(theirs)), await codeOf(write(run.runId, "run_cancelled"))]).toEqual([
    "hook_not_found",
    "run_not_found",
  ]);
  await start(native, [ours, true]);
  await until(async () => (await typesOf(runId)).includes("hook_disposed"));
});
