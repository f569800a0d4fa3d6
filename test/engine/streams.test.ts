import { expect, test } from "vitest";
import { createHook, getStepMetadata, getWritable, sleep } from "workflow";
import { resumeHook, start } from "workflow/api";
import { getWorld } from "workflow/runtime";
import {
  crash,
  elapse,
  evict,
  failureOf,
  hookAt,
  interceptCalls,
  loseNextReply,
  parked,
  query,
  resultOf,
  unique,
  until,
} from "../support/runs.ts";
import { gate, MINUTE, readAll, release, trace, traced } from "./probes.ts";

const range = (length, from = 0) => Array.from({ length }, (_, index) => from + index);

async function write(chunks, namespace) {
  "use step";
  const writer = getWritable({ namespace }).getWriter();
  for (const chunk of chunks) await writer.write(chunk);
}

async function writing(chunks) {
  "use workflow";
  await write(chunks);
}

async function relaying(token) {
  "use workflow";
  for await (const chunks of createHook({ token })) await write(chunks);
}

async function relay() {
  const token = unique();
  const run = await start(relaying, [token]);
  await hookAt(token);
  return { run, send: (...chunks) => resumeHook(token, chunks) };
}

/** The reads of streams that have been sent to objects, and how many are unanswered. */
function watchReads() {
  const reads = { sent: 0, open: 0, bytes: 0 };
  interceptCalls(async (send, { method }) => {
    if (method !== "readStream") return send();
    reads.sent++;
    reads.open++;
    const reply = await send();
    reads.open--;
    reads.bytes += reply.value.chunks.length;
    return reply;
  });
  return reads;
}

test("readers: a live one goes on from its index when the object is reset", async () => {
  const { run, send } = await relay();
  const reader = run.readable.getReader();
  for (const chunk of ["a", "b", "c"]) {
    const next = reader.read();
    await parked(run.runId);
    await crash(run.runId);
    await send(chunk);
    expect((await next).value).toBe(chunk);
  }
  await run.cancel();
  expect((await reader.read()).done).toBe(true);
});

test("readers: a live one holds one call open, and frees it when it leaves", async () => {
  const { run } = await relay();
  const reads = watchReads();
  const reader = run.readable.getReader();
  const pending = reader.read();
  await until(() => reads.open === 1);
  await reader.cancel();
  await pending;
  await until(() => reads.open === 0, 10_000);
  expect(reads.sent).toBe(1);
  await evict(run.runId);
});

test("readers: a slow one is sent a page, not the stream", async () => {
  const run = await start(writing, [range(40).map(() => new Uint8Array(200_000))]);
  await run.returnValue;
  const reads = watchReads();
  const reader = run.readable.getReader();
  await reader.read();
  await reader.cancel();
  expect(reads.sent).toBe(1);
  expect(reads.bytes).toBeLessThan(2_000_000);
});

test("readers: startIndex counts from either end, and 40,000 chunks are a few rows", async () => {
  const run = await start(writing, [range(40_000)]);
  await run.returnValue;
  await evict(run.runId);
  const reads = watchReads();
  expect(await readAll(run.getReadable({ startIndex: -10 }))).toEqual(range(10, 39_990));
  expect(reads.bytes).toBeLessThan(500);
  expect(await readAll(run.getReadable({ startIndex: 38_500 }))).toEqual(range(1500, 38_500));
  expect(await readAll(run.getReadable({ startIndex: 50_000 }))).toEqual([]);
  expect((await run.getReadable({ startIndex: -50_000 }).getReader().read()).value).toBe(0);
  expect(await run.readable.getTailIndex()).toBe(39_999);
  expect((await query(run.runId, "SELECT count(*) AS total FROM blobs"))[0].total).toBeLessThan(400);
  expect(() => run.getReadable({ startIndex: 1.5 })).toThrow("whole number");
});

async function failing() {
  "use workflow";
  await write(["a"], "logs");
  throw new Error("broken");
}

test("readers: every stream ends with its run, also one that was never written", async () => {
  const run = await start(failing);
  const streams = ["logs", "other", undefined].map((namespace) => readAll(run.getReadable({ namespace })));
  expect(await Promise.all(streams)).toEqual([["a"], [], []]);
});

test("writers: chunks keep their types, and may be larger than a row", async () => {
  const chunks = [new Map([[1n, new Date(0)]]), undefined, "\ud800 alone", "é".repeat(1_500_000), new Uint8Array(3)];
  const run = await start(writing, [chunks]);
  expect(await readAll(run.readable)).toEqual(chunks);
});

async function straggle() {
  "use step";
  const { attempt } = getStepMetadata();
  const writer = getWritable().getWriter();
  await writer.write(`early ${attempt}`);
  await gate(`writing#${attempt}`);
  await writer.write(`late ${attempt}`);
  await writer.close();
  trace(`closed#${attempt}`);
}
straggle.timeout = "1m";
straggle.retryDelay = 0;
async function straggling() {
  "use workflow";
  await straggle();
}

test("writers: an attempt that has timed out can neither write nor close", async () => {
  const run = await start(straggling);
  await traced(run, "writing#1");
  await elapse(run.runId, MINUTE);
  await traced(run, "writing#2");
  release(run, "writing#1");
  await traced(run, "closed#1");
  release(run, "writing#2");
  expect(await readAll(run.readable)).toEqual(["early 1", "early 2", "late 2"]);
});

async function hurry(writable) {
  "use step";
  const writer = writable.getWriter();
  for (const chunk of range(3)) writer.write(chunk);
  writer.releaseLock();
  await ReadableStream.from(range(2, 3)).pipeTo(writable, { preventClose: true });
}
async function mixed() {
  "use workflow";
  const writer = getWritable().getWriter();
  await writer.write("before");
  await hurry(getWritable());
  await sleep("1d");
  await writer.write("after");
  await writer.close();
  await write(["dropped"]);
  await sleep("1d");
}

test("writers: workflow code, unawaited writes and pipes keep their order, and a replay writes nothing twice", async () => {
  const run = await start(mixed);
  await parked(run.runId);
  await evict(run.runId);
  await run.wakeUp();
  await parked(run.runId);
  expect(await readAll(run.readable)).toEqual(["before", 0, 1, 2, 3, 4, "after"]);
  expect(await run.status).toBe("running");
});

test("writers: a write from outside that is retried lands once, and one after the end is refused", async () => {
  const { run } = await relay();
  const reply = loseNextReply("writeStream");
  await run.writable.getWriter().write("once");
  await run.cancel();
  expect([reply.wasLost, await readAll(run.readable)]).toEqual([true, ["once"]]);
  await expect(run.writable.getWriter().write("late")).rejects.toMatchObject({ status: 409 });
});

async function child(writable) {
  "use workflow";
  await hurry(writable);
}
async function parent() {
  "use workflow";
  await (await start(child, [getWritable()])).returnValue;
  await write(["parent"]);
}

test("writers: a child writes to the stream that its parent passed it", async () => {
  expect(await readAll((await start(parent)).readable)).toEqual([0, 1, 2, 3, 4, "parent"]);
});

async function produce(breaksOff) {
  "use step";
  async function* chunks() {
    yield* ["a", "b"];
    if (breaksOff) throw new Error("the source broke");
  }
  return ReadableStream.from(chunks());
}
async function consume(stream) {
  "use step";
  return readAll(stream);
}
consume.maxRetries = 0;
async function passing(breaksOff) {
  "use workflow";
  const stream = await produce(breaksOff);
  await sleep("1m");
  return { read: await consume(stream), stream };
}
async function passed(breaksOff) {
  const run = await start(passing, [breaksOff]);
  await parked(run.runId);
  await evict(run.runId);
  await elapse(run.runId, MINUTE);
  return run;
}

test("streams as values: a step's stream can be read after eviction, by a step and by the caller", async () => {
  const run = await passed(false);
  const { read, stream } = await resultOf(run);
  expect([read, await readAll(stream)]).toEqual(Array(2).fill(["a", "b"]));
  expect(await getWorld().streams.list(run.runId)).toEqual([]);
});

test("streams as values: one whose source broke off fails its reader, and does not look complete", async () => {
  expect((await failureOf(await passed(true))).message).toContain("the source broke");
});

async function doubling(source, sink) {
  "use step";
  const double = new TransformStream({ transform: (chunk, out) => out.enqueue(chunk * 2) });
  await source.pipeThrough(double).pipeTo(sink);
}
async function piping(source, sink) {
  "use workflow";
  await doubling(source, sink);
}

test("streams as values: the streams given to start flow both ways while the run goes on", async () => {
  const [input, output] = [new TransformStream(), new TransformStream()];
  await start(piping, [input.readable, output.writable]);
  const [writer, reader] = [input.writable.getWriter(), output.readable.getReader()];
  for (const chunk of [1, 2, 3]) {
    await writer.write(chunk);
    expect((await reader.read()).value).toBe(chunk * 2);
  }
  await writer.close();
  expect((await reader.read()).done).toBe(true);
});

async function peeking() {
  "use workflow";
  await (await produce(false)).getReader().read();
}

test("streams as values: workflow code cannot read one, and is told what to do", async () => {
  expect((await failureOf(await start(peeking))).message).toContain("Pass it to a step");
});

async function idles(token) {
  "use workflow";
  await createHook({ token });
}

test("writes from outside that nobody awaits can be awaited through ops", async () => {
  const run = await start(idles, [unique()]);
  const ops = [];
  const writer = run.getWritable({ ops }).getWriter();
  for (const chunk of ["a", "b"]) void writer.write(chunk);
  writer.releaseLock();
  await Promise.all(ops);
  expect([ops.length, await run.getReadable().getTailIndex()]).toEqual([2, 1]);
});
