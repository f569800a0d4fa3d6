// Rewrites the frames of V8's stack text.
import { ENGINE } from "./line-table.ts";
import type { Source } from "./source-positions.ts";

/** Gives nothing for a frame that is to stay as it is. */
export type FindSource = (script: string, line: number, column: number) => Source | undefined;

/** The name ends at the first " (", as a path may have brackets of its own. */
const POSITIONED = /^(\s+at (?:async )?)(?:(.*?) \((.+):(\d+):(\d+)\)|(.+):(\d+):(\d+))$/;
const BUILT_IN = /\((<anonymous>|native|index \d+)\)$/;
const PLATFORM = /^(node|cloudflare|workerd)(-internal)?:/;

/** Gives nothing for a frame of the engine's or the platform's. */
function rewriteFrame(frame: string, find: FindSource): string | undefined {
  const [, front, name, ...position] = POSITIONED.exec(frame) ?? [];
  const [script, line, column] = position.filter(Boolean);
  if (script === undefined) return frame;
  if (PLATFORM.test(script)) return undefined;
  const source = find(script, Number(line), Number(column));
  if (!source) return frame;
  if (source.file === ENGINE) return undefined;
  const place = source.line === undefined ? source.file : `${source.file}:${source.line}:${source.column}`;
  return name === undefined ? `${front}${place}` : `${front}${name} (${place})`;
}

/** Up to the end of the message, if the stack begins with that. */
export function lengthOfHead(stack: string, message: string): number {
  const start = stack.indexOf(message);
  return start < 0 || stack.slice(0, start).includes("\n") ? 0 : start + message.length;
}

/** The message is left alone, as it may quote a stack of some other program's. */
export function rewriteStack(stack: string, message: string, find: FindSource): string {
  const headLength = lengthOfHead(stack, message);
  const [head, ...lines] = stack.slice(headLength).split("\n");
  const kept: string[] = [];
  let isCallerKept = false;
  for (const line of lines.reverse()) {
    // A built-in such as `JSON.parse` goes or stays with the code that called it.
    const frame: string | undefined = BUILT_IN.test(line) && !isCallerKept ? undefined : rewriteFrame(line, find);
    isCallerKept = frame !== undefined;
    if (frame !== undefined) kept.push(frame);
  }
  return stack.slice(0, headLength) + [head, ...kept.reverse()].join("\n");
}
