// The browser keeps the finished messages. An unfinished answer is kept by its run, and read from there again.
import type { TravelMessage } from "../travel.ts";

const KEY = "conversation";

export interface Saved {
  messages: TravelMessage[];
  /** The run that is answering the last message. */
  runId?: string;
}

export function load(): Saved {
  try {
    const saved = JSON.parse(localStorage.getItem(KEY) ?? "");
    return Array.isArray(saved.messages) ? saved : { messages: [] };
  } catch {
    return { messages: [] };
  }
}

export function save(saved: Saved): void {
  try {
    localStorage.setItem(KEY, JSON.stringify(saved));
  } catch {
    // Storage is full or turned off. The chat still works until the page is reloaded.
  }
}
