import pLimit from "p-limit";
import { expect, test } from "vitest";
import { createHook, fetch as durableFetch, getStepMetadata, sleep } from "workflow";
import { start } from "workflow/api";
import { WORKFLOW_DESERIALIZE, WORKFLOW_SERIALIZE } from "workflow/serde";
import { describeRun, parked, resultOf, until } from "../support/runs.ts";
import { echo, replayed, result } from "./helpers.ts";
import * as barrel from "./src/barrel.ts";
import { journal } from "./src/barrel.ts";
import { configure, currency, handlers } from "./src/settings.ts";

class Basket {
  static made = 0;
  items = [];
  constructor() {
    Basket.made++;
  }
}

const basket = new Basket();
const seen = new Set();
seen.add("loaded");
export let total = 0;

async function shop(token, item) {
  "use workflow";
  basket.items.push(item);
  journal.visits.push(item);
  seen.add(item);
  total++;
  const counts = [barrel.counter.next()];
  await createHook({ token });
  const { next } = await import("./src/counter.ts");
  counts.push(next(), Reflect.get(barrel, "counter").next());
  return { items: basket.items, visits: journal.visits, seen: [...seen], made: Basket.made, total, counts };
}

test("module state is each run's own, however it is reached, and a replay does not double it", async () => {
  for (const item of ["first", "second"]) {
    const own = { items: [item], visits: [item], seen: ["loaded", item], made: 1, total: 1, counts: [1, 2, 3] };
    expect(await replayed(shop, item)).toEqual(own);
  }
});

const limit = pLimit(1);

async function whoRuns(name) {
  "use step";
  return [name, getStepMetadata().stepId.slice(5, 31)];
}

async function limited(name, ms) {
  "use workflow";
  return Promise.all([1, 2].map(() => limit(() => sleep(ms).then(() => whoRuns(name)))));
}

test("a module-level limiter holds only its own run's work, also after another run is cancelled in it", async () => {
  const stuck = await start(limited, ["stuck", 3_600_000]);
  await parked(stuck.runId);
  const runs = await Promise.all(["a", "b"].map((name) => start(limited, [name, 20])));
  await stuck.cancel();
  for (const [at, run] of runs.entries()) {
    expect(await resultOf(run)).toEqual(Array(2).fill(["ab"[at], run.runId.slice(5)]));
  }
});

async function assigns() {
  "use workflow";
  const before = [globalThis.fromApp, typeof fromWorkflow];
  globalThis.fetch = durableFetch;
  self.fromWorkflow = "mine";
  Math.random = () => 2;
  await echo(1);
  return [...before, fetch === durableFetch, fromWorkflow, Math.random(), globalThis.atob("aGk=")];
}

test("an assignment to a global stays in the run, which still sees the app's", async () => {
  const { fetch: real } = globalThis;
  globalThis.fromApp = "the app's";
  for (let runs = 0; runs < 2; runs++) {
    expect(await result(assigns)).toEqual(["the app's", "undefined", true, "mine", 2, "hi"]);
  }
  expect([globalThis.fetch === real, globalThis.fromWorkflow, Math.random() < 1]).toEqual([true, undefined, true]);
});

async function attempt(page) {
  "use step";
  return `${page}:${getStepMetadata().attempt}`;
}

async function* pages() {
  for (let page = 0; page < 4; page++) {
    const response = await echo(Response.json(page));
    yield [await attempt(await response.json()), Date.now(), Math.random(), await (await start(noop)).returnValue];
  }
}

async function noop() {
  "use workflow";
}

async function crawl(token, source) {
  "use workflow";
  const generator = (source ? handlers.get(source) : pages)();
  const worker = () => Array.fromAsync(generator);
  const items = (await Promise.all([worker(), worker(), worker()])).flat().sort();
  const first = await echo(items);
  await createHook({ token });
  return [first, items];
}

test.each([
  ["the bundle's own", undefined],
  ["one that the app has registered", "shared"],
])("in an async generator with queued calls, everything is still the run's: %s", async (_, source) => {
  handlers.set("shared", async function* () {
    for (let page = 0; page < 4; page++) yield [await attempt(page), Date.now(), Math.random()];
  });
  const [first, again] = await replayed(crawl, source);
  expect(first.map(([label]) => label)).toEqual(["0:1", "1:1", "2:1", "3:1"]);
  expect(again).toEqual(first);
});

async function quote() {
  "use workflow";
  return [currency, await handlers.get("inline")()];
}

async function inline() {
  "use workflow";
  return ++total;
}

test("what the app sets up is seen, and a workflow that the app's code calls is still the run's", async () => {
  handlers.set("inline", () => inline());
  for (const chosen of ["EUR", "CHF"]) {
    configure(chosen);
    expect(await result(quote)).toEqual([chosen, 1]);
  }
});

class Money {
  #cents;
  constructor(cents) {
    this.#cents = cents;
  }
  static [WORKFLOW_SERIALIZE](money) {
    return money.#cents;
  }
  static [WORKFLOW_DESERIALIZE](cents) {
    return new Money(cents);
  }
  plus(other) {
    return new Money(this.#cents + other.#cents);
  }
  get doubled() {
    "use step";
    return this instanceof Money && getStepMetadata().attempt === 1 && this.plus(this);
  }
}

class Declined extends Error {
  fatal = true;
}

async function decline() {
  "use step";
  throw new Declined("no");
}

async function crosses(token, given, step) {
  "use workflow";
  const [doubled, error] = [await given.plus(new Money(1)).doubled, await decline().catch((thrown) => thrown)];
  await createHook({ token });
  return [given instanceof Money, doubled instanceof Money, error instanceof Declined, step === echo, doubled, error];
}

test("instanceof and private fields hold on both sides of a run", async () => {
  const answers = await replayed(crosses, new Money(1), echo);
  expect(answers).toEqual([true, true, true, true, expect.any(Money), expect.any(Declined)]);
  expect(Money[WORKFLOW_SERIALIZE](answers[4])).toBe(4);
});

async function shaky() {
  "use step";
  throw new Error(`attempt ${getStepMetadata().attempt}`);
}
shaky.retryDelay = 0;

async function retries(own) {
  "use workflow";
  if (own !== undefined) shaky.maxRetries = own;
  return shaky().catch((error) => error.cause.message);
}

test("a step's policy is the app's, unless the run sets its own", async () => {
  shaky.maxRetries = 1;
  expect([await result(retries, 2), await result(retries)]).toEqual(["attempt 3", "attempt 2"]);
});

test("a workflow in the source folder runs though nothing imports it", async () => {
  expect(await result({ workflowId: "workflow//./src/unimported//unimported" })).toBe("found");
});

test.each([
  ["workflow//./src/old//unimported", /moved to \.\/src\/unimported.*@perdure-id workflow\/\/\.\/src\/old/],
  ["workflow//./src/unimported//before", /renamed.*@perdure-id before/],
  ["workflow//./elsewhere//other", /under the source folder/],
])("a run of %s stalls with the likely cause", async (workflowId, cause) => {
  const { runId } = await start({ workflowId });
  expect(await until(async () => (await describeRun(runId)).stalled?.reason)).toMatch(cause);
});
