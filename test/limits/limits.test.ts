import { env, WorkflowEntrypoint } from "cloudflare:workers";
import { continueAsNew, createHook, createWebhook, getWritable, setAttributes, sleep } from "perdure";
import { getRun, resumeHook, start } from "perdure/api";
import { getWorld } from "perdure/runtime";
import { bindWorkflow } from "perdure/worker";
import { afterEach, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { LIMITS } from "../../src/codec/limits.ts";
import { hookAt, pause, unique, until } from "../support/runs.ts";
import { attempts, CARRIERS, make, measure } from "./carriers.ts";
import { breaches, guardCall, guardStatement, seen } from "./guard.ts";
import worker from "./worker.ts";

const MEBIBYTE = 1024 * 1024;
/** Leaves room for what serializing adds. */
const UNDER = 16 * MEBIBYTE - 512;
const OVER = 16 * MEBIBYTE + 1;
const TOO_LARGE = /16,777,\d{3} bytes.*limit.*16 MiB.*stream/;

const range = (count) => [...Array(count).keys()];
const post = (path, body, headers = {}) =>
  worker.fetch(
    new Request(`https://app.test${path}`, {
      method: "POST",
      body,
      headers: { authorization: "Bearer test-token", ...headers },
    }),
  );

const logged: string[] = [];
beforeAll(() => {
  for (const level of ["warn", "error"]) console[level] = (line) => logged.push(String(line));
});
afterEach(() => expect(breaches.splice(0)).toEqual([]));

describe.each(Object.entries(CARRIERS))("%s", (_, carrier) => {
  test.each([
    ["text", UNDER, OVER, TOO_LARGE],
    ["bytes", UNDER, OVER, TOO_LARGE],
    ["nesting", 256, 257, /more than 256 levels/],
  ] as const)("as %s passes at %d, and at %d is refused with no retry", async (kind, under, over, message) => {
    expect(await carrier({ kind, size: under })).toBe(under);
    attempts.count = 0;
    await expect(carrier({ kind, size: over })).rejects.toThrow(message);
    expect(attempts.count).toBeLessThanOrEqual(1);
  });
});

async function weigh(request) {
  "use step";
  return request.headers.get("x-kind") === "text" ? measure(await request.text()) : measure(await request.bytes());
}

export async function listen(token, isWebhook) {
  "use workflow";
  return isWebhook ? weigh(await createWebhook({ token })) : measure(await createHook({ token }));
}

async function listener(isWebhook, token = unique()) {
  const run = await start(listen, [token, isWebhook]);
  await hookAt(token);
  const path = isWebhook ? "/.well-known/workflow/v1/webhook/" : "/_workflow/api/hooks/";
  return { run, path: path + encodeURIComponent(token) };
}

describe("over HTTP", () => {
  test.each(["text", "bytes"] as const)("a webhook refuses too much %s, and then takes what fits", async (kind) => {
    const { run, path } = await listener(true);
    const send = async (size) => (await post(path, make({ kind, size }), { "x-kind": kind })).status;
    expect([await send(OVER), await send(16 * MEBIBYTE), await send(UNDER)]).toEqual([413, 413, 202]);
    expect(await run.returnValue).toBe(UNDER);
  });

  test.each([
    ["text", UNDER, OVER, 413],
    ["nesting", 256, 257, 400],
  ] as const)("a hook takes JSON %s of %d, and answers %d with %d", async (kind, under, over, status) => {
    const { run, path } = await listener(false);
    const send = async (size) => (await post(path, JSON.stringify(make({ kind, size })))).status;
    expect([await send(over), await send(under)]).toEqual([status, 200]);
    expect(await run.returnValue).toBe(under);
  });
});

export async function writeTo(namespace) {
  "use workflow";
  await getWritable({ namespace }).getWriter().write(1);
  return 1;
}

describe("a name may have 1,024 bytes, and not 1,025:", () => {
  const nameOf = (bytes) => unique() + make({ kind: "text", size: bytes - 36 });

  test.each([
    [
      "a token",
      async (token) => {
        const run = await start(listen, [token, false]);
        await until(() => resumeHook(token, [0]).catch(async () => (await run.status) === "failed"));
        return run.returnValue;
      },
    ],
    ["a start's key", async (idempotencyKey) => (await start(writeTo, ["a"], { idempotencyKey })).returnValue],
    ["a namespace", async (name) => (await start(writeTo, [name])).returnValue],
  ])("%s", async (_, use) => {
    expect(await use(nameOf(1024))).toBe(1);
    await expect(use(nameOf(1025))).rejects.toThrow(/1025 bytes long, and the limit is 1024/);
  });

  test("a payload's key", async () => {
    const { path } = await listener(false, nameOf(1024));
    const send = async (bytes) => (await post(path, "1", { "idempotency-key": "k".repeat(bytes) })).status;
    expect([await send(1025), await send(1024)]).toEqual([400, 200]);
  });
});

const flight = { now: 0, most: 0, isHeld: false };

async function fly(_ballast?) {
  "use step";
  flight.most = Math.max(flight.most, ++flight.now);
  while (flight.isHeld) await scheduler.wait(200);
  flight.now--;
}

async function inBatches(count, width, operation) {
  for (let done = 0; done < count; done += width)
    await Promise.all(range(Math.min(width, count - done)).map(operation));
  return count;
}

export async function repeat(count, width, generations = 1, kind = "step") {
  "use workflow";
  await inBatches(count, width, () => (kind === "step" ? fly() : sleep(1)));
  return generations > 1 ? continueAsNew(count, width, generations - 1) : count;
}

class Repeat extends WorkflowEntrypoint {
  run({ payload: { count, width } }, step) {
    return inBatches(count, width, () => step.do("fly", fly));
  }
}
const repeats = bindWorkflow("REPEAT", Repeat);

const STYLES = Object.entries({
  directives: (count, width) => start(repeat, [count, width]),
  classes: async (count, width) => getRun((await repeats.create({ params: { count, width } })).runId),
});

test.each(STYLES)("%s: at most 1,000 steps of a fan-out are in flight", async (_, begin) => {
  Object.assign(flight, { most: 0, isHeld: true });
  const run = await begin(1200, 1200);
  await until(() => flight.now >= 1000, 100_000);
  await pause(300);
  flight.isHeld = false;
  expect(await run.returnValue).toBe(1200);
  expect(flight.most).toBe(1000);
});

export async function heavy() {
  "use workflow";
  const ballast = new Uint8Array(4 * MEBIBYTE - 512);
  return (await Promise.all(range(10).map(() => fly(ballast)))).length;
}

test("at most 16 MiB of step inputs are in flight", async () => {
  Object.assign(flight, { most: 0, isHeld: true });
  const run = await start(heavy);
  await until(() => flight.now >= 4, 100_000);
  await pause(300);
  flight.isHeld = false;
  expect([await run.returnValue, flight.most]).toEqual([10, 4]);
});

export async function drain(token) {
  "use workflow";
  for await (const payload of createHook({ token })) if (payload === "stop") return;
}

describe("the log's limit", () => {
  const documented = { logOperations: 200_000, logOperationsWarning: 20_000 };
  const lowered = { logOperations: 20, logOperationsWarning: 10 };
  const warnings = ({ runId }) => logged.filter((line) => line.includes(runId));

  function use(limits) {
    expect(LIMITS).toMatchObject(documented);
    Object.assign(LIMITS, limits);
    onTestFinished(() => void Object.assign(LIMITS, documented));
    return limits;
  }

  test.each(STYLES)("%s: a run is warned once, may fill its log, and fails past that", async (_, begin) => {
    const { logOperations: most, logOperationsWarning: warnAt } = use((env as any).FULL_LOG ? documented : lowered);
    const quiet = await begin(warnAt - 1, most / 20);
    await quiet.returnValue;
    expect(warnings(quiet)).toEqual([]);
    const full = await begin(most, most / 20);
    expect(await full.returnValue).toBe(most);
    expect(warnings(full)).toEqual([expect.stringContaining("continueAsNew")]);
    await expect((await begin(most + 1, most / 20)).returnValue).rejects.toThrow(/continueAsNew/);
  });

  test("counts sleeps and payloads", async () => {
    use(lowered);
    expect(await (await start(repeat, [20, 5, 1, "sleep"])).returnValue).toBe(20);
    await expect((await start(repeat, [21, 5, 1, "sleep"])).returnValue).rejects.toThrow(/continueAsNew/);
    const token = unique();
    const run = await start(drain, [token]);
    await hookAt(token);
    for (const payload of range(19)) await resumeHook(token, payload);
    expect(await run.status).toBe("running");
    await resumeHook(token, 19);
    await expect(run.returnValue).rejects.toThrow(/continueAsNew/);
  });

  test("begins again with continueAsNew", async () => {
    use(lowered);
    expect(await (await start(repeat, [20, 5, 3])).returnValue).toBe(20);
  });
});

async function echo(value) {
  "use step";
  return value;
}

export async function crowded(what) {
  "use workflow";
  const text = "€".repeat(32_000);
  if (what === "steps") return (await Promise.all(range(60).map(() => echo(text)))).length;
  const writer = getWritable().getWriter();
  await Promise.all(range(100).map(() => writer.write(text)));
  await setAttributes(Object.fromEntries(range(64).map((n) => [`${n}`.padEnd(256, "€"), "x".repeat(256)])));
  return range(6000).map(() => createHook()).length && (await createHook());
}

describe("many values, each within its limit, stay within the platform's:", () => {
  test("a fan-out, and the lists of its steps and events", async () => {
    const run = await start(crowded, ["steps"]);
    expect(await run.returnValue).toBe(60);
    const world = await getWorld();
    for (const list of [world.steps, world.events]) {
      expect((await list.list({ runId: run.runId, pagination: { limit: 1000 } })).data).not.toEqual([]);
    }
  });

  test("chunks, attributes and tokens", async () => {
    const run = await start(crowded, ["the rest"]);
    const count = (env as any).WORKFLOW_INDEX.prepare("SELECT count(*) AS n FROM workflow_tokens WHERE run_id = ?");
    await until(
      async () =>
        (await count
          .bind(run.runId)
          .first("n")
          .catch(() => 0)) === 6001 || pause(300),
      100_000,
    );
    await run.cancel();
    expect(await Array.fromAsync(run.readable)).toHaveLength(100);
  });

  test("large chunks that are written together", async () => {
    const { run } = await listener(false);
    const { streams } = await getWorld();
    await streams.writeMulti(
      run.runId,
      "bulk",
      range(3).map(() => make({ kind: "bytes", size: 12 * MEBIBYTE })),
    );
    expect((await streams.getInfo(run.runId, "bulk")).tailIndex).toBe(2);
  });
});

test("the guard sees the engine's work, and stops what production would", async () => {
  const before = { ...seen };
  await (await start(writeTo, ["a"])).returnValue;
  expect([seen.statements > before.statements, seen.calls > before.calls]).toEqual([true, true]);
  for (const breach of [
    () => guardStatement("?", ["€".repeat(700_000)]),
    () => guardStatement("?", range(101)),
    () => guardStatement(" ".repeat(100_001), []),
    () => guardCall("view", [new Uint8Array(33 * MEBIBYTE).subarray(0, 1)]),
  ]) {
    expect(breach).toThrow(/production allows/);
  }
  expect(breaches.splice(0)).toHaveLength(4);
});
