import { env } from "cloudflare:workers";
import * as nodeCrypto from "node:crypto";
import { randomBytes, randomInt, randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import dayjs from "dayjs";
import utc from "dayjs/plugin/utc.js";
import _ from "lodash";
import { nanoid } from "nanoid";
import { v1, v4 } from "uuid";
import { afterEach, expect, test, vi } from "vitest";
import { createHook, defineHook, getStepMetadata, sleep } from "workflow";
import { start } from "workflow/api";
import { z } from "zod";
import { deliver } from "../../src/client/hooks.ts";
import { evict, hookAt, parked, resetTime, resultOf, skipTime, unique } from "../support/runs.ts";
import { acrossReplay, echo, replayed, result, watchWarnings } from "./helpers.ts";
import { newId } from "./src/barrel.ts";
import { handlers } from "./src/settings.ts";

dayjs.extend(utc);

afterEach(() => {
  resetTime();
  vi.restoreAllMocks();
});

const formatter = new Intl.DateTimeFormat("en", { timeZone: "UTC", second: "numeric", fractionalSecondDigits: 3 });
const { format } = formatter;
const loadedAs = `${Math.random()} ${Date.now()}`;

const SOURCES = {
  uuid: () => [newId(), newId(), v1(), v4()],
  nanoid: () => [nanoid(), nanoid()],
  lodash: () => [_.shuffle(_.range(20)), _.uniqueId(), _.now()],
  "dayjs, which the app has extended": () => dayjs.utc().toISOString(),
  "node:crypto": () => [randomInt(2 ** 40), randomInt(5, 2 ** 40), randomUUID(), randomBytes(300).toString("hex")],
  "node:crypto as a whole": () => [nodeCrypto.randomInt(2 ** 40), nodeCrypto.default.randomInt(2 ** 40)],
  "many random bytes": () => crypto.getRandomValues(new Uint8Array(1000)),
  Temporal: () => Object.getOwnPropertyNames(Temporal.Now).map((name) => String(Temporal.Now[name]())),
  "Temporal in a zone": () => String(Temporal.Now.zonedDateTimeISO("Asia/Tokyo")),
  Intl: () => [formatter.format(), format(), formatter.formatToParts()],
  "a value made at load": () => loadedAs,
};

async function draws(token, name) {
  "use workflow";
  return acrossReplay(token, SOURCES[name]);
}

test.each(Object.keys(SOURCES))("%s gives the same on replay, and another run something else", async (name) => {
  const [first, again] = await replayed(draws, name);
  expect(again).toEqual(first);
  expect((await replayed(draws, name))[0]).not.toEqual(first);
});

async function tellsDates() {
  "use workflow";
  const date = new Date();
  const instant = Temporal.Now.instant().epochMilliseconds;
  return [date.constructor === Date, _.isDate(date), instant === +date, format() === format(date)];
}

test("the clocks agree, and a date is told by its constructor", async () => {
  expect(await result(tellsDates)).toEqual([true, true, true, true]);
});

test("a module that draws as it loads shifts nothing: the first number is the seed's first", async () => {
  const { RunRandom } = await import("../../src/directives/random.ts");
  const { callRun } = await import("../../src/client/transport.ts");
  const run = await start(firstDraw);
  const [drawn] = await resultOf(run);
  const [{ seed }] = (await callRun(run.runId, "entries", { after: 0 })).entries as any;
  expect(drawn).toBe(new RunRandom(seed).current.fraction());
});

async function firstDraw() {
  "use workflow";
  return [_.identity(Math.random()), loadedAs];
}

async function fillsPool(token) {
  "use workflow";
  handlers.get("fill")();
  await createHook({ token });
}

test("a pool that shared code fills in a workflow never holds the run's numbers, and is reported", async () => {
  const warnings = watchWarnings();
  const pools = [];
  handlers.set("fill", () => pools.push(crypto.getRandomValues(new Uint8Array(512)).join()));
  await replayed(fillsPool);
  expect(new Set(pools).size).toBe(pools.length);
  expect(pools.length).toBeGreaterThan(1);
  expect(warnings()[0]).toMatchObject({ event: "random_pool" });
});

const ticket = defineHook({ schema: z.object({ id: z.number().default(() => Math.random()) }) });

async function jitters(token) {
  "use workflow";
  const flaky = async () => {
    "use step";
    if (getStepMetadata().attempt === 1) throw new Error("once");
  };
  flaky.retryDelay = () => Math.random();
  await flaky();
  await ticket.create({ token });
  const drawn = Math.random();
  const first = await echo(drawn);
  await sleep("1h");
  return first === drawn;
}

test("a retry delay and a hook's schema, which a replay does not call, draw nothing from the run", async () => {
  const token = unique();
  const run = await start(jitters, [token]);
  await hookAt(token);
  await deliver(token, {}, { unchecked: true });
  await parked(run.runId);
  await evict(run.runId);
  skipTime(3_600_000);
  expect(await resultOf(run)).toBe(true);
});

class Notes {
  async read() {
    const { NOTES } = env;
    return [env.WORKFLOW_API_TOKEN, await NOTES.get("absent"), typeof readFileSync("/dev/null", "utf8")];
  }
}

async function doesIo() {
  "use workflow";
  return new Notes().read();
}

test("a binding or Node's I/O in workflow code is reported with its file, once", async () => {
  const warnings = watchWarnings();
  for (let runs = 0; runs < 2; runs++) expect(await result(doesIo)).toEqual(["test-token", null, "string"]);
  expect(warnings().map(({ message }) => message)).toEqual([
    expect.stringMatching(/^determinism\.test\.ts uses the binding NOTES in workflow code.*"use step"/),
    expect.stringMatching(/^determinism\.test\.ts uses node:fs in workflow code/),
  ]);
});
