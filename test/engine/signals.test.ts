import { expect, test } from "vitest";
import { continueAsNew, createHook, sleep } from "workflow";
import { getRun, resumeHook, start } from "workflow/api";
import { getWorld } from "workflow/runtime";
import { callRun } from "../../src/client/transport.ts";
import {
  crash,
  elapse,
  hookAt,
  interceptCalls,
  parked,
  query,
  resultOf,
  skipTime,
  unique,
  until,
  untilWithAlarms,
} from "../support/runs.ts";
import { MINUTE } from "./probes.ts";

const aborted = (signal) =>
  new Promise((resolve) => (signal.aborted ? resolve(0) : signal.addEventListener("abort", resolve))).then(
    () => signal.reason,
  );

async function listener(token, signal, then) {
  "use workflow";
  if (then === "continues") return continueAsNew(token, signal);
  if (then === "delegates") return (await start(listener, [token, signal])).returnValue;
  createHook({ token: `child ${token}` });
  return aborted(signal);
}

async function startInStep(token, signal) {
  "use step";
  await start(listener, [token, signal]);
}

async function abortInStep(controller) {
  "use step";
  controller.abort("stop");
}

async function parent(token, how, given?) {
  "use workflow";
  const controller = given ?? new AbortController();
  if (how === "started by a step") await startInStep(token, controller.signal);
  else if (!given) await start(listener, [token, controller.signal, how]);
  if (how === "from a later generation") return continueAsNew(token, undefined, controller);
  await createHook({ token });
  if (how === "aborted by a step") await abortInStep(controller);
  else controller.abort("stop");
  if (how === "just before continueAsNew") return continueAsNew(token, undefined, new AbortController());
}

async function family(how?, options = {}) {
  const token = unique();
  const run = await start(parent, [token, how], options);
  const [child] = await Promise.all([hookAt(`child ${token}`), hookAt(token)]);
  await parked(run.runId);
  return { run, token, child: getRun(child.runId) };
}

test.each([
  "plainly",
  "started by a step",
  "aborted by a step",
  "from a later generation",
  "just before continueAsNew",
  "continues",
  "delegates",
])("an abort reaches a child after every object has been reset: %s", async (how) => {
  const { run, token, child } = await family(how);
  const { attributes } = await getWorld().runs.get(child.runId);
  for (const runId of new Set([run.runId, child.runId, attributes.$parentRunId])) await crash(runId);
  await resumeHook(token, "now");
  expect(await child.returnValue).toBe("stop");
});

test("an abort outlasts an outage, a crash, and the end and expiry of the parent", async () => {
  const { run, token, child } = await family("plainly", { retention: 0 });
  let refusals = 0;
  const outage = interceptCalls((send, { method }) =>
    method === "abort" && ++refusals ? Promise.reject(Object.assign(new Error("down"), { overloaded: true })) : send(),
  );
  await resumeHook(token, "now");
  await until(() => refusals > 1);
  await crash(run.runId);
  outage.mockRestore();
  skipTime(MINUTE);
  expect(await resultOf(child, run.runId)).toBe("stop");
  await untilWithAlarms(
    [run.runId],
    async () => (await query(run.runId, "SELECT * FROM sqlite_master WHERE name = 'log'")).length === 0,
  );
});

test("an abort is sent once, and a child that is gone is not owed one", async () => {
  const { run, token, child } = await family("just before continueAsNew");
  await child.delete();
  let calls = 0;
  interceptCalls((send, { method }) => {
    if (method === "abort") calls++;
    return send();
  });
  await resumeHook(token, "now");
  const types = async () => (await callRun(run.runId, "entries", { after: 0 })).entries.map(({ type }) => type);
  await until(async () => (await types()).includes("forwarded"));
  await crash(run.runId);
  await elapse(run.runId, MINUTE);
  expect(calls).toBe(1);
});

async function sleeper() {
  "use workflow";
  await sleep("1h");
}

test("only a run that has passed a signal on is stored in format 2", async () => {
  const runs = [await start(sleeper), (await family()).run];
  const formats = runs.map(async ({ runId }) => (await callRun(runId, "entries", { after: 0 })).format);
  expect(await Promise.all(formats)).toEqual([1, 2]);
});
