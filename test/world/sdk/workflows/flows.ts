// Workflows on the stock runtime, for the tests and the benchmark.
import { appendFileSync } from "node:fs";
import { createHook, FatalError, getStepMetadata, getWritable, RetryableError, sleep } from "workflow";
import { getRun, start } from "workflow/api";

async function add(a: number, b: number) {
  "use step";
  return a + b;
}

export async function sequence(steps: number) {
  "use workflow";
  let sum = 0;
  for (let step = 0; step < steps; step++) sum = await add(sum, 1);
  return sum;
}

export async function fanOut(steps: number) {
  "use workflow";
  const parts = await Promise.all(Array.from({ length: steps }, (_, step) => add(step, 1)));
  return parts.length;
}

/** The ledger is outside both the app and the Worker, and shows how often each body began. */
async function work(ledger: string, name: string, ms: number) {
  "use step";
  appendFileSync(ledger, `${name}\n`);
  await new Promise((resolve) => setTimeout(resolve, ms));
  return name;
}
work.maxRetries = 10;

async function flaky() {
  "use step";
  if (getStepMetadata().attempt === 1) throw new RetryableError("Not yet.", { retryAfter: 300 });
}
flaky.maxRetries = 10;

export async function order(ledger: string, name: string) {
  "use workflow";
  const done = [];
  for (let round = 0; round < 3; round++) {
    done.push(await work(ledger, `${name} ${round} first`, 400));
    done.push(...(await Promise.all([1, 2, 3, 4].map((part) => work(ledger, `${name} ${round} part${part}`, 200)))));
    await sleep("1s");
  }
  await flaky();
  return done;
}

export async function slow(ledger: string, ms: number) {
  "use workflow";
  return await work(ledger, "slow", ms);
}

export async function waiting(token: string, options: object = {}) {
  "use workflow";
  return await createHook({ token, metadata: { desk: 4 }, ...options });
}

export async function napping() {
  "use workflow";
  await sleep("30d");
  return "awake";
}

async function tell(words: string[], pauseMs: number) {
  "use step";
  const writer = getWritable().getWriter();
  for (const word of words) {
    await writer.write({ word });
    await new Promise((resolve) => setTimeout(resolve, pauseMs));
  }
  await writer.close();
}

export async function telling(words: string[], pauseMs: number) {
  "use workflow";
  await tell(words, pauseMs);
}

async function sample() {
  "use step";
  return {
    when: new Date(0),
    tags: new Set(["a"]),
    big: 10n,
    bytes: new Uint8Array([1, 2]),
    headers: new Headers({ authorization: "Bearer secret" }),
    text: "compressed ".repeat(5000),
  };
}

async function refuse() {
  "use step";
  throw new FatalError("No such card.");
}

export async function showing(_order: object) {
  "use workflow";
  await sample();
  await refuse();
}

async function noise(bytes: number) {
  "use step";
  return (await import("node:crypto")).randomBytes(bytes).toString("base64");
}

async function lengthOf(text: string) {
  "use step";
  return text.length;
}

export async function carrying(bytes: number) {
  "use workflow";
  return await lengthOf(await noise(bytes));
}

export async function spreading(steps: number, bytes: number) {
  "use workflow";
  const text = await noise(bytes);
  return await Promise.all(Array.from({ length: steps }, () => lengthOf(text)));
}

async function watch(signal: AbortSignal, letters: ReadableStream<string>) {
  "use step";
  const text = (await Array.fromAsync(letters)).join("");
  if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
  return `${text} ${signal.reason}`;
}

export async function watching(signal: AbortSignal, letters: ReadableStream<string>) {
  "use workflow";
  return await watch(signal, letters);
}

async function spell(_signal: AbortSignal) {
  "use step";
  return ReadableStream.from("abc");
}

// In steps, since the client would make the bundle that every run evaluates many times as large.
async function delegate(signal: AbortSignal, letters: ReadableStream<string>) {
  "use step";
  return (await start(watching, [signal, letters])).runId;
}

async function resultOf(runId: string) {
  "use step";
  return await getRun(runId).returnValue;
}

export async function delegating() {
  "use workflow";
  const controller = new AbortController();
  const child = await delegate(controller.signal, await spell(controller.signal));
  await sleep("2s");
  controller.abort("stop");
  return await resultOf(child);
}
