import { openai } from "@ai-sdk/openai";
import { WorkflowAgent } from "@ai-sdk/workflow";
import type { ModelMessage } from "ai";
import { continueAsNew, createHook, getWritable, sleep } from "workflow";

/** Lets the reader connect first. */
const HEAD_START_MS = 200;

export interface Chat {
  id: string;
  /** How many of the latest messages the model is sent. All of them by default. */
  window?: number;
  /** Whether each turn ends in `continueAsNew`. */
  renews?: boolean;
}

export interface Pace {
  count: number;
  /** The step waits for `pauseMs` after each burst of this many. */
  burst: number;
  pauseMs: number;
}

export interface Reading {
  received: number;
  /** When the first chunk left its source. */
  beganAt: number;
  firstAt: number;
  endedAt: number;
}

async function writeChunks({ count, burst, pauseMs }: Pace) {
  "use step";
  const writer = getWritable().getWriter();
  for (let at = 1; at <= count; at++) {
    await writer.write({ text: "word ", writtenAt: Date.now() });
    if (at % burst === 0) await scheduler.wait(pauseMs);
  }
  await writer.close();
}

export async function chunks(pace: Pace) {
  "use workflow";
  await sleep(HEAD_START_MS);
  await writeChunks(pace);
}

async function reply({ id, window }: Chat, history: ModelMessage[]): Promise<ModelMessage[]> {
  const agent = new WorkflowAgent({ model: openai("gpt-test"), instructions: id });
  const messages = window ? history.slice(-window) : history;
  const { steps } = await agent.stream({ messages, writable: getWritable(), preventClose: true });
  return [...messages, { role: "assistant", content: steps[0].text }];
}

export async function answer(chat: Chat, history: ModelMessage[]) {
  "use workflow";
  await reply(chat, history);
}

export async function conversation(chat: Chat, history: ModelMessage[]): Promise<void> {
  "use workflow";
  for await (const content of createHook<string>({ token: chat.id })) {
    history = await reply(chat, [...history, { role: "user", content }]);
    if (chat.renews) return continueAsNew(chat, history);
  }
}
