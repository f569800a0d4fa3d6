// Streams and long conversations, through WorkflowAgent and the real OpenAI client, against a provider on loopback.
import os from "node:os";
import path from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { APPS, install } from "../test/ai/install.ts";
import { startProvider } from "../test/ai/provider.ts";
import type { Chat, Pace, Reading } from "../test/ai/sdk7/bench/workflows.ts";
import { DevServer } from "../test/support/dev-server.ts";
import { median } from "./lab.ts";

const CHUNKS = 10_000;
const MODEL_WORDS = 2000;
const ROUNDS = 3;
const TARGET = { chunksPerSecond: 5000, rows: 1000 };
const TURNS = 200;
/** Turns at each end of a conversation that are measured. */
const SAMPLE = 20;
const QUESTION = "What else is there to see? ".repeat(4);
const ANSWER = "There is a good deal more to see. ".repeat(12);
/** Long enough for a run to report to D1. */
const SETTLE_MS = 1500;

const parts = [streams, turns].filter(({ name }) => name === (process.argv[2] ?? name));
if (parts.length === 0) throw new Error('Give "streams", "turns", or nothing for both.');

await install(APPS.sdk7);
const provider = await startProvider();
await using server = await DevServer.launch({ entry: path.join(APPS.sdk7, "bench/index.ts"), vars: provider.vars });

async function request(operation: string, ...args: unknown[]): Promise<Response> {
  const signal = AbortSignal.timeout(240_000);
  const response = await server.fetch(operation, { method: "POST", body: JSON.stringify(args), signal });
  if (!response.ok) throw new Error(`${operation} failed:\n${server.log.slice(-2000)}`);
  return response;
}

const call = async <Result>(operation: string, ...args: unknown[]): Promise<Result> =>
  (await request(operation, ...args)).json() as Result;

function print(...cells: (string | number)[]): void {
  const format = (cell: string | number) =>
    cell.toLocaleString("en-US", { maximumFractionDigits: +cell < 100 ? 1 : 0 });
  console.log(`| ${cells.map(format).join(" | ")} |`);
}

async function settledRows(): Promise<number> {
  await pause(SETTLE_MS);
  return call("rows");
}

/** A model's words, read by this process as a page would: as server-sent events. */
async function readModel(): Promise<Reading> {
  const { id, requests } = provider.script({ text: "word ".repeat(MODEL_WORDS) });
  let events = "";
  let firstAt = 0;
  for await (const piece of (await request("longAnswer", id)).body?.pipeThrough(new TextDecoderStream()) ?? []) {
    events += piece;
    if (!firstAt && events.includes('"delta"')) firstAt = Date.now();
  }
  return { endedAt: Date.now(), received: events.split('"text-delta"').length - 1, beganAt: requests[0].at, firstAt };
}

async function measureStream(label: string, count: number, read: () => Promise<Reading>) {
  const samples = [];
  for (let round = 0; round < ROUNDS; round++) {
    const rowsBefore = await call<number>("rows");
    const { received, beganAt, firstAt, endedAt } = await read();
    if (received !== count) throw new Error(`${label}: ${received} of ${count} chunks arrived.`);
    const rows = (await settledRows()) - rowsBefore;
    samples.push({ rate: (count * 1000) / (endedAt - beganAt), firstMs: firstAt - beganAt, rows });
  }
  return samples;
}

async function reportStream(label: string, pace?: Pace): Promise<void> {
  const samples = await measureStream(label, pace?.count ?? MODEL_WORDS, pace ? () => call("chunks", pace) : readModel);
  const [rate, rows, firstMs] = (["rate", "rows", "firstMs"] as const).map((key) => median(samples.map((s) => s[key])));
  const verdict = rate >= TARGET.chunksPerSecond && rows < TARGET.rows ? "met" : "MISSED";
  print(label, rate, rows, firstMs, pace?.count === CHUNKS ? verdict : "");
}

interface Talker {
  turn(): Promise<void>;
  /** The run that took the latest turn. */
  runId: string;
}

async function inOneRun(chat: Chat): Promise<Talker> {
  let next = 0;
  const turn = async () => {
    next = await call("say", chat.id, QUESTION, next);
  };
  return { turn, runId: await call("open", chat) };
}

async function runPerAnswer(chat: Chat): Promise<Talker> {
  const history: object[] = [];
  return {
    runId: "",
    async turn() {
      history.push({ role: "user", content: QUESTION });
      this.runId = await call("answer", chat, history.slice(-(chat.window ?? 0)));
      history.push({ role: "assistant", content: ANSWER });
    },
  };
}

async function measureTurns(talker: Talker, isCold: boolean) {
  const rowsBefore = await settledRows();
  const times: number[] = [];
  for (let turn = 0; turn < SAMPLE; turn++) {
    if (isCold) {
      // The answer's end is read a moment before its step is recorded as done.
      await pause(100);
      await call("evict", talker.runId);
    }
    const began = performance.now();
    await talker.turn();
    times.push(performance.now() - began);
  }
  return { ms: median(times), rows: ((await settledRows()) - rowsBefore) / SAMPLE };
}

async function reportConversation(label: string, open: typeof inOneRun, shape: Omit<Chat, "id">, isCold = false) {
  const { id, requests } = provider.script(...Array(TURNS).fill({ text: ANSWER }));
  const talker = await open({ id, ...shape });
  const early = await measureTurns(talker, isCold);
  for (let turn = 2 * SAMPLE; turn < TURNS; turn++) await talker.turn();
  const late = await measureTurns(talker, isCold);
  if (requests.length !== TURNS) throw new Error(`${TURNS} turns made ${requests.length} model calls.`);
  print(label, early.ms, late.ms, early.rows, late.rows, (await call<number>("storedBytes", talker.runId)) / 1e6);
}

async function streams(): Promise<void> {
  print("Stream", "Chunks a second", "Rows written", "First chunk, ms", "5,000 a second in under 1,000 rows");
  print("---", "--:", "--:", "--:", "---");
  await settledRows();
  await reportStream("10,000 chunks from a step, in tens", { count: CHUNKS, burst: 10, pauseMs: 0 });
  await reportStream("The same in one burst", { count: CHUNKS, burst: CHUNKS, pauseMs: 0 });
  await reportStream("250 chunks, 20 ms apart", { count: 250, burst: 1, pauseMs: 20 });
  await reportStream("2,000 from a model, to a page");
}

async function turns(): Promise<void> {
  print("200 turns", "Early turn, ms", "Late turn, ms", "Early turn, rows", "Late turn, rows", "Last run's size, MB");
  print("---", "--:", "--:", "--:", "--:", "--:");
  await reportConversation("A run per answer, 3 messages sent", runPerAnswer, { window: 3 });
  await reportConversation("A run per answer, all messages sent", runPerAnswer, {});
  await reportConversation("One run in memory, 3 messages sent", inOneRun, { window: 3 });
  await reportConversation("One run in memory, all messages sent", inOneRun, {});
  await reportConversation("One run woken each turn, 3 messages sent", inOneRun, { window: 3 }, true);
  await reportConversation("The same with continueAsNew", inOneRun, { window: 3, renews: true }, true);
}

try {
  console.log(`${os.availableParallelism()} cores, ${os.cpus()[0]?.model}, load ${os.loadavg()[0]}`);
  const warmUp = await runPerAnswer({ id: provider.script(...Array(SAMPLE).fill({ text: ANSWER })).id, window: 3 });
  for (let turn = 0; turn < SAMPLE; turn++) await warmUp.turn();
  for (const part of parts) {
    console.log();
    await part();
  }
} finally {
  provider.close();
}
