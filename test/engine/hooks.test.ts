import { env } from "cloudflare:workers";
import { expect, test, vi } from "vitest";
import { createHook, defineHook, sleep } from "workflow";
import { getHookByToken, resumeHook, start } from "workflow/api";
import { HookNotFoundError } from "workflow/errors";
import { z } from "zod";
import { deliver } from "../../src/client/hooks.ts";
import {
  crash,
  describeRun,
  elapse,
  evict,
  failureOf,
  fireAlarm,
  hookAt,
  loseNextReply,
  parked,
  resultOf,
  skipTime,
  unique,
  until,
} from "../support/runs.ts";
import { caught, DAY, HOUR, held, listening, mark, release, traced, traceOf } from "./probes.ts";

async function collector(token) {
  "use workflow";
  const received = [];
  for await (const payload of createHook({ token })) {
    if (payload === "end") return received;
    received.push(await mark(payload));
  }
}

async function single(options) {
  "use workflow";
  return await createHook(options);
}

test("payloads: arrive once and in order through evictions and crashes, and equal ones are two", async () => {
  const { run, token } = await listening(collector);
  for (const [at, payload] of [1, 2, 2, undefined, null, 3].entries()) {
    await resumeHook(token, payload);
    if (at % 2) await crash(run.runId);
    else await evict(run.runId);
  }
  await resumeHook(token, "end");
  expect(await run.returnValue).toEqual([1, 2, 2, undefined, null, 3]);
});

test("payloads: from many senders at once all arrive", async () => {
  const { run, token } = await listening(collector);
  const sent = Array.from({ length: 25 }, (_, index) => index);
  await Promise.all(sent.map((payload) => resumeHook(token, payload)));
  await resumeHook(token, "end");
  expect((await run.returnValue).sort((a, b) => a - b)).toEqual(sent);
});

test("payloads: a resume that is retried is not doubled", async () => {
  const { run, token } = await listening(collector);
  const reply = loseNextReply("resume");
  await resumeHook(token, "once");
  await resumeHook(token, "end");
  expect([reply.wasLost, await run.returnValue]).toEqual([true, ["once"]]);
});

test("payloads: a retried resume succeeds though its first try ended the run", async () => {
  const token = unique();
  const run = await start(single, [{ token }]);
  await hookAt(token);
  const reply = loseNextReply("resume");
  expect((await resumeHook(token, "only")).runId).toBe(run.runId);
  expect([reply.wasLost, await run.returnValue]).toEqual([true, "only"]);
});

async function takesOne(token) {
  "use workflow";
  let payload;
  {
    using hook = createHook({ token });
    payload = await hook;
  }
  await sleep("1d");
  return payload;
}
async function sender(token, payload) {
  "use workflow";
  return resumeHook(token, payload).then(() => true, refusedOnly);
}
const refusedOnly = (error) => (HookNotFoundError.is(error) ? false : Promise.reject(error));
const fromHandler = (token, payload) => resumeHook(token, payload).then(() => true, refusedOnly);
const fromRun = async (token, payload) => (await start(sender, [token, payload])).returnValue;

test.each([
  ["handlers", fromHandler, false],
  ["handlers, after eviction", fromHandler, true],
  ["other runs", fromRun, false],
  ["other runs, after eviction", fromRun, true],
])(
  "payloads: of many resumes that race disposal, one is delivered and the rest refused: %s",
  async (_, send, evicts) => {
    const { run, token } = await listening(takesOne);
    if (evicts) await evict(run.runId);
    const accepted = await Promise.all(Array.from({ length: 12 }, (_, index) => send(token, index)));
    expect(accepted.filter(Boolean)).toHaveLength(1);
    await run.wakeUp();
    expect(await run.returnValue).toBe(accepted.indexOf(true));
  },
);

test.each([unique(), "", "\ud800", "x".repeat(2000), undefined, 7])(
  "payloads: an unknown token is not found (%#)",
  (token) => expect(resumeHook(token, 1)).rejects.toBeInstanceOf(HookNotFoundError),
);

test("payloads: a payload that cannot be stored is refused, and the hook goes on", async () => {
  const { run, token } = await listening(collector);
  await expect(resumeHook(token, { callback() {} })).rejects.toThrow(".callback");
  await resumeHook(token, "end");
  expect(await run.returnValue).toEqual([]);
});

const approval = defineHook({ schema: z.object({ amount: z.string().transform(Number) }) });
async function approving(token) {
  "use workflow";
  const hook = approval.create({ token, metadata: { due: new Date(5) } });
  return [await hook, await hook];
}

test("payloads: a schema checks and transforms each payload once, whichever end has it", async () => {
  const { run, token } = await listening(approving);
  await evict(run.runId);
  expect(await (await getHookByToken(token)).metadata).toEqual({ due: new Date(5) });
  await expect(approval.resume(token, { amount: 1 })).rejects.toThrow(/amount/);
  await expect(deliver(token, {}, { unchecked: true })).rejects.toMatchObject({ status: 422 });
  await approval.resume(token, { amount: "1" });
  await evict(run.runId);
  await deliver(token, { amount: "2" }, { unchecked: true });
  expect(await run.returnValue).toEqual([{ amount: 1 }, { amount: 2 }]);
});

const timer = () => sleep("1h");
const forms = {
  "the hook": (hook) => Promise.race([hook, timer()]),
  "a then": (hook) => Promise.race([hook.then((value) => value), timer()]),
  "a longer chain": (hook) =>
    Promise.race([
      hook
        .then((value) => value)
        .catch(() => {})
        .finally(() => {}),
      timer(),
    ]),
  "Promise.any": (hook) => Promise.any([hook, timer()]),
  "an iterator": (hook) => Promise.race([hook[Symbol.asyncIterator]().next(), timer()]),
  "a nested race": (hook) => Promise.race([Promise.race([hook, sleep("1y")]), timer()]),
  "Promise.all": (hook) => Promise.race([Promise.all([hook, sleep("1y")]), timer()]),
};
/** The engine cannot see into these, so they only give way to a later wait. */
const opaqueForms = {
  "Promise.resolve": (hook) => Promise.race([Promise.resolve(hook), timer()]),
  "an async function": (hook) => Promise.race([(async () => await hook)(), timer()]),
};
const allForms = { ...forms, ...opaqueForms };
async function loser(token, form) {
  "use workflow";
  const hook = createHook({ token });
  await allForms[form](hook);
  await held("busy");
  return Promise.race([hook, timer().then(() => "swallowed")]);
}

test.each(Object.keys(allForms))("a losing read: leaves the payload to the code that waits now: %s", async (form) => {
  const { run, token } = await listening(loser, form);
  release(run, "busy#1");
  await run.wakeUp();
  await traced(run, "busy#1");
  await parked(run.runId);
  await evict(run.runId);
  await resumeHook(token, "kept");
  await run.wakeUp();
  expect(await run.returnValue).toBe("kept");
});

test.each(Object.keys(forms))("a losing read: leaves a payload that comes between two waits: %s", async (form) => {
  const { run, token } = await listening(loser, form);
  await elapse(run.runId, HOUR);
  await traced(run, "busy#1");
  await resumeHook(token, "kept");
  release(run, "busy#1");
  await until(async () => (await describeRun(run.runId)).activity !== "working");
  await run.wakeUp();
  expect(await resultOf(run)).toBe("kept");
});

async function reminding(token) {
  "use workflow";
  const answer = createHook({ token }).then((payload) => ({ payload }));
  for (;;) {
    const outcome = await Promise.race([answer, timer()]);
    if (outcome) return outcome.payload;
    await held("reminder");
  }
}

test("a losing read: works again when it enters another race", async () => {
  const { run, token } = await listening(reminding);
  await run.wakeUp();
  await traced(run, "reminder#1");
  await resumeHook(token, "yes");
  release(run, "reminder#1");
  expect(await run.returnValue).toBe("yes");
});

async function overlapping(token) {
  "use workflow";
  const payloads = createHook({ token })[Symbol.asyncIterator]();
  const first = payloads.next();
  await mark("between");
  const both = Promise.all([first, payloads.next()]);
  await mark("waiting");
  return (await both).map(({ value }) => value);
}

test("reads that overlap are served in the order in which they began", async () => {
  const { run, token } = await listening(overlapping);
  await traced(run, "waiting");
  for (const payload of [1, 2]) await resumeHook(token, payload);
  expect(await run.returnValue).toEqual([1, 2]);
});

async function flagging(token) {
  "use workflow";
  const hook = createHook({ token });
  let isStopped = false;
  hook.then(() => {
    isStopped = true;
  });
  await held("work");
  return isStopped;
}

test("a losing read: is not confused with a callback that was never in one", async () => {
  const { run, token } = await listening(flagging);
  await resumeHook(token, null);
  release(run, "work#1");
  expect(await run.returnValue).toBe(true);
});

async function contender(token, options) {
  "use workflow";
  const hook = createHook({ token, ...options });
  const holder = await hook.getConflict();
  if (holder) return { lostTo: holder.runId, error: (await caught(hook)).name };
  await mark("won");
  return { payload: await hook };
}

test("tokens: of many runs that race for one, exactly one gets it", async () => {
  const token = unique();
  const runs = await Promise.all(Array.from({ length: 12 }, () => start(contender, [token])));
  const { runId } = await hookAt(token);
  const losers = runs.filter((run) => run.runId !== runId);
  for (const run of losers) expect(await run.returnValue).toEqual({ lostTo: runId, error: "HookConflictError" });
  await resumeHook(token, "prize");
  expect(await runs.find((run) => run.runId === runId).returnValue).toEqual({ payload: "prize" });
  expect(losers.flatMap(traceOf)).toEqual([]);
});

async function disposing(token) {
  "use workflow";
  const hook = createHook({ token });
  await hook;
  hook.dispose();
  await sleep("1d");
}

test.each([
  ["its hook is disposed of", ({ token }) => resumeHook(token, null)],
  ["its run is cancelled", ({ run }) => run.cancel()],
  ["its run is deleted", ({ run }) => run.delete()],
])("tokens: one is free as soon as %s", async (_, free) => {
  const first = await listening(disposing);
  await free(first);
  await expect(getHookByToken(first.token)).rejects.toBeInstanceOf(HookNotFoundError);
  const second = await start(contender, [first.token]);
  await traced(second, "won");
  await resumeHook(first.token, "mine");
  expect(await second.returnValue).toEqual({ payload: "mine" });
});

async function reusing(token) {
  "use workflow";
  const received = [];
  for (let round = 0; round < 3; round++) {
    using hook = createHook({ token });
    received.push(await hook);
  }
  const [first, second] = [createHook({ token }), createHook({ token })];
  return [received, await first.getConflict(), (await caught(second)).name];
}

test("tokens: a run can use one again and again, but not twice at a time", async () => {
  const { run, token } = await listening(reusing);
  for (const round of [1, 2, 3]) await until(() => resumeHook(token, round));
  expect(await run.returnValue).toEqual([[1, 2, 3], null, "HookConflictError"]);
});

test("tokens: a crash between claiming one and logging the claim recovers", async () => {
  const token = unique();
  const index = env.WORKFLOW_INDEX;
  const batch = index.batch.bind(index);
  let hasClaimed = false;
  const spy = vi.spyOn(index, "batch").mockImplementation(async (statements) => {
    const results = await batch(statements);
    if (!statements.some(({ params }) => params?.includes(token))) return results;
    hasClaimed = true;
    return until(() => false);
  });
  const run = await start(contender, [token]);
  await until(() => hasClaimed);
  await crash(run.runId);
  spy.mockRestore();
  expect(traceOf(run)).toEqual([]);
  expect(await (await start(contender, [token])).returnValue).toMatchObject({ lostTo: run.runId });
  await fireAlarm(run.runId);
  await traced(run, "won");
  await resumeHook(token, "mine");
  expect(await run.returnValue).toEqual({ payload: "mine" });
});

test("tokens: a retained one outlasts its run, takes no payloads, and is then free", async () => {
  const { run, token } = await listening(contender, { experimental_minRetention: "2d" });
  await resumeHook(token, "first");
  await run.returnValue;
  await elapse(run.runId, DAY);
  expect((await getHookByToken(token)).runId).toBe(run.runId);
  await expect(resumeHook(token, "late")).rejects.toBeInstanceOf(HookNotFoundError);
  expect(await resultOf(await start(contender, [token]))).toMatchObject({ lostTo: run.runId });
  skipTime(DAY);
  await traced(await start(contender, [token]), "won");
});

test("tokens: a takeover fails the old hook, and no payload falls between the two", async () => {
  const { run: old, token } = await listening(collector);
  await evict(old.runId);
  const heir = await start(single, [{ token, experimental_force: true }]);
  const { runId: receiver } = await resumeHook(token, "in flight");
  expect(await failureOf(old)).toMatchObject({ name: "HookForceClaimedError", claimedByRunId: heir.runId });
  if (receiver === old.runId) await resumeHook(token, "later");
  expect([traceOf(old), await heir.returnValue]).toEqual(
    receiver === old.runId ? [["in flight"], "later"] : [[], "in flight"],
  );
});

test("tokens: a hook that took one over names the hook that it took it from", async () => {
  const { run: old, token } = await listening(collector);
  const { hookId } = await getHookByToken(token);
  const heir = await start(single, [{ token, experimental_force: true }]);
  await failureOf(old);
  await until(async () => (await getHookByToken(token)).runId === heir.runId);
  await evict(heir.runId);
  expect((await getHookByToken(token)).claimedFrom).toEqual({ runId: old.runId, hookId });
});

async function generating() {
  "use workflow";
  const hooks = [createHook(), createHook()];
  for (const { token } of hooks) await mark(token);
  return Promise.all(hooks);
}

test("tokens: a generated one has 128 secret bits, survives replay and needs no index", async () => {
  vi.spyOn(env.WORKFLOW_INDEX, "batch").mockRejectedValue(new Error("D1 is down"));
  const run = await start(generating);
  await parked(run.runId);
  const [first, second] = traceOf(run);
  expect(first).toMatch(/[0-9a-f]{32}$/);
  await evict(run.runId);
  await expect(resumeHook(first.slice(0, -32) + "0".repeat(32), 0)).rejects.toBeInstanceOf(HookNotFoundError);
  await resumeHook(second, 2);
  await resumeHook(first, 1);
  expect(await run.returnValue).toEqual([1, 2]);
});

test.each(["a b/c?d#e", "'; DROP TABLE workflow_tokens; --", "訂單 🧾", "nul\0inside", "__proto__", "k".repeat(1024)])(
  "tokens: any text will do (%#)",
  async (token) => {
    const run = await start(single, [{ token }]);
    expect((await hookAt(token)).token).toBe(token);
    await resumeHook(token, "found");
    expect(await run.returnValue).toBe("found");
  },
);

test.each([
  ["", /not empty/],
  [42, /must be a string/],
  ["é".repeat(513), /1026 bytes/],
])("tokens: a bad one is a clear error (%#)", async (token, message) => {
  expect((await failureOf(await start(single, [{ token }]))).message).toMatch(message);
});

async function borrowsToken(token) {
  "use workflow";
  return (await createHook({ token }).getConflict())?.runId;
}

test("tokens: another run's generated token is a conflict with that run", async () => {
  const runId = `wrun_${"1".repeat(26)}`;
  expect(await resultOf(await start(borrowsToken, [`whtk_${runId.slice(5)}${"0".repeat(32)}`]))).toBe(runId);
});
