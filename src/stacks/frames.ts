// Rewrites the frames of V8's stack text.
import { ENGINE } from "./line-table.ts";
import { NOWHERE, type Source } from "./source-positions.ts";

/** Gives nothing for a frame that is to stay as it is. */
export type FindSource = (script: string, line: number, column: number) => Source | undefined;

/** The name ends at the first " (", as a path may have brackets of its own. */
const POSITIONED = /^(\s+at (?:async )?)(?:(.*?) \((.+):(\d+):(\d+)\)|(.+):(\d+):(\d+))$/;
const BUILT_IN = /\((<anonymous>|native|index \d+)\)$/;
const PLATFORM = /^(node|cloudflare|workerd)(-internal)?:/;

function sourceOf(frame: string, find: FindSource): Source | undefined {
  const [script, line, column] = POSITIONED.exec(frame)?.slice(3).filter(Boolean) ?? [];
  if (script === undefined) return undefined;
  return PLATFORM.test(script) ? { file: ENGINE } : find(script, Number(line), Number(column));
}

/** Gives nothing for a frame of the engine's or the platform's. */
function rewriteFrame(frame: string, source: Source | undefined): string | undefined {
  if (!source) return frame;
  if (source.file === ENGINE) return undefined;
  const [, front, name] = POSITIONED.exec(frame) ?? [];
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
  const sources = lines.map((line) => sourceOf(line, find));
  // An error can be given the stack of another Worker, or of an earlier deploy, whose script has the same name.
  if (sources.includes(NOWHERE)) return stack;
  const kept: string[] = [];
  let isCallerKept = false;
  for (const [at, line] of [...lines.entries()].reverse()) {
    // A built-in such as `JSON.parse` goes or stays with the code that called it.
    const frame: string | undefined =
      BUILT_IN.test(line) && !isCallerKept ? undefined : rewriteFrame(line, sources[at]);
    isCallerKept = frame !== undefined;
    if (frame !== undefined) kept.push(frame);
  }
  return stack.slice(0, headLength) + [head, ...kept.reverse()].join("\n");
}
