import { runInDurableObject } from "cloudflare:test";
import { expect, test } from "vitest";
import { alarmOf, crash, elapse, objectOf, pause, unique, until, untilWithAlarms } from "../../support/runs.ts";
import {
  APP,
  api,
  app,
  call,
  codeOf,
  createHook,
  DAY,
  delivery,
  enqueue,
  newRunId,
  receivedBy,
  SECOND,
  setVariable,
  startRun,
  useApp,
  write,
} from "./app.ts";

useApp();

/** How many deliveries the run has had once this much more time has passed. */
async function countAfter(runId: string, ms: number): Promise<number> {
  await elapse(runId, ms);
  await pause(30);
  return receivedBy(runId).length;
}

test("a message is signed, goes to the address that its run was first given, and is delivered once", async () => {
  const runId = await startRun();
  expect(await codeOf(enqueue(runId, { appUrl: undefined }))).toBe("malformed");
  expect(await codeOf(enqueue(runId, { appUrl: "file:///flow" }))).toBe("malformed");
  const id = await enqueue(runId);
  const first = await delivery(runId, 1);
  const url = `${APP}/.well-known/workflow/v1/flow`;
  expect(first).toMatchObject({ id, url, attempt: 1, isSigned: true, message: { runId } });
  await first.end({ result: "done" });
  await enqueue(runId, { id });
  await crash(runId);
  expect(await countAfter(runId, DAY)).toBe(1);
  await enqueue(runId, { appUrl: "https://other.test" });
  expect((await delivery(runId, 2)).url).toBe(url);
  setVariable("WORKFLOW_WORLD_MOVES", `https://x.test=https://y.test, ${APP}/=https://new.test/base/`);
  await enqueue(runId);
  expect((await delivery(runId, 3)).url).toBe("https://new.test/base/.well-known/workflow/v1/flow");
});

test.each([
  ["twice", `${APP}=https://b.test,https://b.test=https://c.test`, "https://c.test"],
  ["away and back", `${APP}=https://b.test,https://b.test=${APP}`, APP],
  ["back here", `https://b.test=${APP}`, APP],
])("a run follows an app that has moved %s", async (_, moves, address) => {
  setVariable("WORKFLOW_WORLD_MOVES", moves);
  const runId = await startRun();
  await enqueue(runId);
  expect((await delivery(runId, 1)).url).toBe(`${address}/.well-known/workflow/v1/flow`);
});

test("a delay of years is kept across crashes", async () => {
  const runId = await startRun();
  await enqueue(runId, { delayMs: 1000 * DAY });
  for (const days of [365, 365, 269]) {
    await crash(runId);
    expect(await countAfter(runId, days * DAY + SECOND)).toBe(0);
  }
  await elapse(runId, DAY);
  expect((await delivery(runId, 1)).attempt).toBe(1);
});

test("a key stands for one message until that is done", async () => {
  const runId = await startRun();
  const id = await enqueue(runId, { idempotencyKey: "k", delayMs: 60 * SECOND });
  await crash(runId);
  expect(await enqueue(runId, { idempotencyKey: "k" })).toBe(id);
  expect(await countAfter(runId, 61 * SECOND)).toBe(1);
  expect(await enqueue(runId, { idempotencyKey: "k" })).toBe(id);
  await (await delivery(runId, 1)).end({ result: "done" });
  expect(await enqueue(runId, { idempotencyKey: "k" })).not.toBe(id);
});

test("failures back off and count, and coming back later does not count", async () => {
  const runId = await startRun();
  const id = await enqueue(runId);
  for (let attempt = 1; attempt <= 8; attempt++) {
    const each = await delivery(runId, attempt);
    expect([each.id, each.attempt]).toEqual([id, attempt]);
    await each.end({ result: "failed" });
    if (attempt === 8) expect(await countAfter(runId, 8 * SECOND)).toBe(8);
    await elapse(runId, 30 * SECOND);
  }
  await (await delivery(runId, 9)).end({ result: "later", delayMs: 90 * SECOND });
  expect(await countAfter(runId, 80 * SECOND)).toBe(9);
  await elapse(runId, 11 * SECOND);
  expect((await delivery(runId, 10)).attempt).toBe(2);
});

test.each([
  ["is down", () => new Response("Bad gateway", { status: 502 }), /answered 502/],
  ["answers with a page of its own", () => new Response('{"result":"done"}'), /not through perdure\/world/],
  ["redirects", () => Response.redirect("https://other.test"), /no redirect/],
])("an app that %s is probed with one message, stalls its run, and costs it no attempts", async (_, answer, reason) => {
  const runId = await startRun();
  let refused = 0;
  app.refuse = (id) => (id === runId && ++refused ? answer() : undefined);
  await enqueue(runId);
  await until(() => refused === 1);
  await Promise.all([enqueue(runId), enqueue(runId), enqueue(runId)]);
  for (let round = 0; round < 6; round++) await countAfter(runId, 600 * SECOND);
  expect(refused).toBeLessThan(10);
  expect((await api(`/runs/${runId}`)).stalled.reason).toMatch(reason);
  await untilWithAlarms([runId], async () =>
    (await api("/runs?stalled=true")).data.some((run: any) => run.runId === runId),
  );
  app.refuse = undefined;
  await elapse(runId, 600 * SECOND);
  await delivery(runId, 4);
  expect(Math.max(...receivedBy(runId).map(({ attempt }) => attempt))).toBe(2);
  expect((await api(`/runs/${runId}`)).stalled).toBeUndefined();
});

test.each([
  ["its connection", (runId: string) => receivedBy(runId)[0].cut()],
  ["the object", crash],
])("work that has lost %s is not repeated while the app renews its lease, and is once it stops", async (_, lose) => {
  const runId = await startRun();
  const id = await enqueue(runId);
  await delivery(runId, 1);
  await lose(runId);
  for (let round = 0; round < 4; round++) {
    expect(await countAfter(runId, 25 * SECOND)).toBe(1);
    await call(runId, "renew", { id, sending: 1 });
  }
  await elapse(runId, 31 * SECOND);
  expect(await delivery(runId, 2)).toMatchObject({ id, sending: 2 });
  // The first sending has no say any longer.
  await call(runId, "settle", { id, sending: 1, outcome: { result: "done" } });
  await (await delivery(runId, 2)).end({ result: "later", delayMs: 0 });
  await delivery(runId, 3);
});

test("a message that was out when both sides died comes again, and never as a first attempt", async () => {
  const runId = await startRun();
  await enqueue(runId);
  await delivery(runId, 1);
  for (let round = 0; round < 2; round++) {
    await crash(runId);
    await elapse(runId, 31 * SECOND);
  }
  expect((await delivery(runId, 2)).attempt).toBe(2);
});

test("an open connection outlasts the lease, since a step may block its app, but not ten silent minutes", async () => {
  const runId = await startRun();
  await enqueue(runId);
  await delivery(runId, 1);
  expect(await countAfter(runId, 500 * SECOND)).toBe(1);
  await elapse(runId, 110 * SECOND);
  await delivery(runId, 2);
});

test("no invocation sends more than the platform allows", async () => {
  setVariable("WORKFLOW_MAX_SUBREQUESTS", "4");
  const runId = await startRun();
  await Promise.all(Array.from({ length: 10 }, () => enqueue(runId, { delayMs: DAY })));
  const counts: number[] = [];
  await runInDurableObject(objectOf(runId), (object: any) => {
    const alarm = object.alarm.bind(object);
    object.alarm = async (info: unknown) => {
      await alarm(info);
      await scheduler.wait(30);
      counts.push(receivedBy(runId).length);
    };
  });
  await elapse(runId, DAY + SECOND);
  await delivery(runId, 10);
  expect([...new Set(counts)].filter(Boolean).slice(0, 2)).toEqual([4, 8]);
});

test("a payload whose sender died before it queued a replay gets one all the same", async () => {
  const runId = await startRun();
  await enqueue(runId);
  await (await delivery(runId, 1)).end({ result: "done" });
  await write(runId, "hook_received", (await createHook(runId, unique())).hook.hookId);
  await crash(runId);
  await elapse(runId, 31 * SECOND);
  const wake = await delivery(runId, 2);
  expect(wake.message).toEqual({ runId });
  await wake.end({ result: "done" });
  expect(await countAfter(runId, DAY)).toBe(2);
});

test("a run that has ended gets no more messages, and a large one is left for the app to fetch", async () => {
  const runId = await startRun();
  await enqueue(runId, { body: new Uint8Array(100_000) });
  expect((await call(runId, "blob", (await delivery(runId, 1)).body as object)).length).toBe(100_000);
  await enqueue(runId, { delayMs: 60 * SECOND });
  await write(runId, "run_cancelled");
  await enqueue(runId);
  expect(await countAfter(runId, DAY)).toBe(1);
});

test("a message that is not worth delivering for long goes, and its object after it", async () => {
  const runId = newRunId();
  app.refuse = () => new Response(null, { status: 503 });
  await enqueue(runId, { lifetimeMs: 60 * SECOND });
  await countAfter(runId, 61 * SECOND);
  await elapse(runId, DAY + SECOND);
  await untilWithAlarms([runId], async () => (await alarmOf(runId)) === null);
});
