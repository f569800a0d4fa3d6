// The Worker that bench/ai.ts measures. It counts the rows that SQLite says were written, and each write of an alarm.
import "../../app/loopback-only.ts";
import { env } from "cloudflare:workers";
import { createModelCallToUIChunkTransform } from "@ai-sdk/workflow";
import { createUIMessageStreamResponse, type ModelMessage } from "ai";
import { Hono } from "hono";
import { WorkflowRunObject as RunObject } from "perdure/worker";
import { getHookByToken, getRun, resumeHook, start } from "workflow/api";
import { tapDatabase, tapStorage } from "../../../support/taps.ts";
import { answer, type Chat, chunks, conversation, type Pace, type Reading } from "./workflows.ts";

const { WORKFLOW_RUNS, WORKFLOW_INDEX } = env as {
  WORKFLOW_RUNS: DurableObjectNamespace<WorkflowRunObject>;
  WORKFLOW_INDEX: D1Database;
};

let rows = 0;
tapDatabase(WORKFLOW_INDEX, ({ meta }) => (rows += meta.rows_written));

export class WorkflowRunObject extends RunObject {
  constructor(ctx: DurableObjectState, environment: unknown) {
    super(ctx, environment);
    tapStorage(ctx.storage, {
      rows: (_, written, sql) => (rows += sql.includes("__miniflare") ? 0 : written),
      alarmWritten: () => rows++,
    });
  }

  storedBytes(): number {
    return this.ctx.storage.sql.databaseSize;
  }

  evict(): void {
    this.ctx.abort("The benchmark wants a cold object.");
  }
}

/** Reads one answer, and gives the index at which the next will begin. */
async function readAnswer(runId: string, startIndex = 0): Promise<number> {
  let next = startIndex;
  let hasText = false;
  for await (const { type } of getRun(runId).getReadable({ startIndex })) {
    next++;
    hasText ||= type === "text-delta";
    if (type === "finish" && hasText) return next;
  }
  throw new Error("The stream ended without an answer.");
}

const operations: Record<string, (...args: never[]) => unknown> = {
  rows: () => rows,
  storedBytes: (runId: string) => WORKFLOW_RUNS.getByName(runId).storedBytes(),
  evict: (runId: string) => WORKFLOW_RUNS.getByName(runId).evict().catch(String),

  async longAnswer(id: string) {
    const { readable } = await start(answer, [{ id }, [{ role: "user", content: "Go." }]]);
    return createUIMessageStreamResponse({ stream: readable.pipeThrough(createModelCallToUIChunkTransform()) });
  },

  async chunks(pace: Pace): Promise<Reading> {
    const reading = { received: 0, beganAt: 0, firstAt: 0, endedAt: 0 };
    for await (const { writtenAt } of (await start(chunks, [pace])).readable) {
      if (reading.received++ === 0) Object.assign(reading, { beganAt: writtenAt, firstAt: Date.now() });
    }
    return { ...reading, endedAt: Date.now() };
  },

  async answer(chat: Chat, history: ModelMessage[]) {
    const { runId } = await start(answer, [chat, history]);
    await readAnswer(runId);
    return runId;
  },

  async open(chat: Chat) {
    const { runId } = await start(conversation, [chat, []]);
    while (!(await getHookByToken(chat.id).catch(() => false))) await scheduler.wait(10);
    return runId;
  },

  async say(token: string, text: string, startIndex: number) {
    return readAnswer((await resumeHook(token, text)).runId, startIndex);
  },
};

export default new Hono().post("/:operation", async (c) => {
  const result = await operations[c.req.param("operation")](...(await c.req.json<never[]>()));
  return result instanceof Response ? result : Response.json(result);
});
