// Run data is anybody's text. Whatever is printed passes through here, so that it cannot steer the terminal.
import { createInterface } from "node:readline/promises";
import { escapeText } from "../codec/escape-text.ts";

export const EXIT = { error: 1, badOutcome: 2 } as const;

export { escapeText };

export const escapeLines = (text: string): string => text.split("\n").map(escapeText).join("\n");

/** Resolves once there is room for more, so that a slow reader holds the command back. */
export function print(text: string): Promise<void> {
  return new Promise((resolve) => process.stdout.write(`${escapeLines(text)}\n`, () => resolve()));
}

export const printJson = (value: unknown): Promise<void> => print(JSON.stringify(value));

/** For progress and advice, which must stay out of a script's way. */
export function note(text: string): void {
  process.stderr.write(`${escapeText(text)}\n`);
}

export async function confirm(question: string): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question(escapeText(`${question} [y/N] `)).catch(() => "");
  terminal.close();
  return /^y(es)?$/i.test(answer.trim());
}

export const plural = (count: number, noun: string, nouns = `${noun}s`): string =>
  `${count} ${count === 1 ? noun : nouns}`;

export function table(rows: string[][]): string {
  const cells = rows.map((row) => row.map(escapeText));
  const widths: number[] = [];
  for (const row of cells) for (const [at, cell] of row.entries()) widths[at] = Math.max(widths[at] ?? 0, cell.length);
  const line = (row: string[]): string => row.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join("  ");
  return cells.map((row) => line(row).trimEnd()).join("\n");
}
