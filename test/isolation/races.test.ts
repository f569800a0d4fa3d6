import { afterEach, expect, test, vi } from "vitest";
import { createHook, sleep } from "workflow";
import { resumeHook, start } from "workflow/api";
import { callRun } from "../../src/client/transport.ts";
import { Log } from "../../src/engine/storage/log.ts";
import { LiveExecution } from "../../src/engine/workflow/execution.ts";
import { evict, hookAt, resultOf, unique } from "../support/runs.ts";
import { echo, watchWarnings } from "./helpers.ts";

afterEach(() => void vi.restoreAllMocks());

const WRAPPERS = {
  resolved: (hook) => Promise.resolve(hook),
  "resolved and chained": (hook) => Promise.resolve(hook).then(String),
  "chained and resolved": (hook) => Promise.resolve(hook.then(String)),
  "resolved twice": (hook) => Promise.resolve(Promise.resolve(hook)),
  "resolved inside Promise.all": (hook) => Promise.all([Promise.resolve(hook)]).then(String),
  helper: async (hook) => await hook,
  "helper with a step": async (hook) => echo(await hook),
  "helper that comes to the hook late": async (hook) => {
    await sleep(60);
    return await hook;
  },
};

async function twoWaits(token, form) {
  "use workflow";
  const hook = createHook({ token });
  const wait = () => Promise.race([WRAPPERS[form](hook), sleep(50).then(() => "timeout")]);
  const first = await wait();
  if (form.endsWith("late")) await sleep(100);
  await createHook({ token: `${token}:between` });
  const second = await wait();
  await echo(second);
  await createHook({ token: `${token}:${second}` });
  return [first, second];
}

async function sendBetween(form, expected, beforeEnd = async (_) => {}) {
  const token = unique();
  const run = await start(twoWaits, [token, form]);
  await hookAt(`${token}:between`);
  await resumeHook(token, "yes");
  await resumeHook(`${token}:between`, "");
  await hookAt(`${token}:${expected}`);
  await beforeEnd(run);
  await resumeHook(`${token}:${expected}`, "");
  expect(await resultOf(run)).toEqual(["timeout", expected]);
}

const forms = Object.keys(WRAPPERS);

test.each(forms.slice(0, 5))("a hook that is %s, and loses a race, takes no payload", async (form) => {
  const warnings = watchWarnings();
  await sendBetween(form, "yes", ({ runId }) => evict(runId));
  expect(warnings()).toEqual([]);
});

test.each(forms.slice(5))("an async %s that loses does take it, and the log says so once", async (form) => {
  const warnings = watchWarnings();
  await sendBetween(form, "timeout", ({ runId }) => evict(runId));
  expect(warnings()).toMatchObject([{ event: "payload_after_race" }]);
});

async function racesAgain(token) {
  "use workflow";
  const hook = createHook({ token });
  const answer = WRAPPERS.helper(hook);
  await Promise.race([answer, sleep(20)]);
  const between = createHook({ token: `${token}:between` });
  const first = await Promise.race([answer, sleep("1h")]);
  await Promise.race([echo(1), sleep("1h").then(() => {})]);
  between.dispose();
  return [first, await hook];
}

test("a helper that is raced again, and a plain wait after a race, are not reported", async () => {
  const warnings = watchWarnings();
  const token = unique();
  const run = await start(racesAgain, [token]);
  await hookAt(`${token}:between`);
  for (const payload of [1, 2]) await resumeHook(token, payload);
  expect([await resultOf(run), warnings()]).toEqual([[1, 2], []]);
});

/** Records as the first release did, until the function that it returns is called. */
function recordWithoutRules() {
  const { append } = Log.prototype;
  const spies = [
    vi.spyOn(LiveExecution.prototype, "follows").mockReturnValue(false),
    vi.spyOn(Log.prototype, "append").mockImplementation(function (fact, ...rest) {
      return append.call(this, { ...fact, rules: undefined }, ...rest);
    }),
  ];
  return () => spies.map((spy) => spy.mockRestore());
}

test("a history in which such a promise did take a payload replays as it was recorded", async () => {
  const upgrade = recordWithoutRules();
  await sendBetween("resolved", "timeout", async ({ runId }) => {
    await evict(runId);
    upgrade();
  });
});

test("a run from before the rule follows it once it has caught up", async () => {
  const upgrade = recordWithoutRules();
  const token = unique();
  const run = await start(twoWaits, [token, "resolved"]);
  await hookAt(`${token}:between`);
  await evict(run.runId);
  upgrade();
  await resumeHook(`${token}:between`, "");
  await hookAt(`${token}:timeout`);
  const { entries } = await callRun(run.runId, "entries", { after: 0 });
  expect(entries.filter(({ type }) => type === "patch")).toMatchObject([{ name: "perdure:resolved-hook" }]);
});
