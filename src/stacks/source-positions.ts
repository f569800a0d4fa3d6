// Leads from a position in one of the Worker's modules back to the source.
import { align } from "./alignment.ts";
import { ENGINE, type Layout, lineTableIn } from "./line-table.ts";
import { lastAtMost, lineStartsOf, Tokens, tokenStartsOf } from "./tokens.ts";

/** Lines and columns count from 1. A package has neither. */
export interface Source {
  file: string;
  line?: number;
  column?: number;
}

/** For a position that no frame of this code can have. */
export const NOWHERE: Source = { file: "<nowhere>" };

export type Locate = (line: number, column: number) => Source | undefined;

/** A part of a module may have this many times the tokens that were expected. Beyond that is a framework's part. */
const SLACK = 1.5;
/** With a smaller share of its segments found, the code is too unlike a layout for its lines to be trusted. */
const LEAST_FOUND = 0.25;

/** Each source holds from its offset up to the next. */
interface Marks {
  offsets: number[];
  sources: (Source | undefined)[];
  /** How many segments were found. */
  found: number;
}

/** What can be said of code that is known only to lie within these segments. It is never a guess. */
function commonTo(sources: Source[]): Source | undefined {
  // The engine's part of such a stretch is mostly what the bundler wraps around the app's functions.
  const [first, ...rest] = sources.filter(({ file }) => file !== ENGINE);
  if (!first) return sources[0];
  if (rest.some(({ file }) => file !== first.file)) return undefined;
  return rest.some(({ line }) => line !== first.line) ? { file: first.file } : first;
}

function marksOf(code: string, files: string[], layout: Layout): Marks {
  const marks: Marks = { offsets: [], sources: [], found: 0 };
  const from = code.indexOf(layout.from);
  if (from < 0) return marks;
  const expected = layout.lengths.reduce((sum, length) => sum + length, 0);
  const tokens = new Tokens(code, from, layout.from === "" ? undefined : SLACK * expected);
  const mark = (token: number, source: Source | undefined): void => {
    marks.offsets.push(tokens.offsets[token] ?? code.length);
    marks.sources.push(source);
  };
  let [file, line, end] = [0, 0, 0];
  let missing: Source[] = [];
  for (const [segment, start] of align(layout, tokens).entries()) {
    file += layout.files[segment] as number;
    line += layout.lines[segment] as number;
    const [column, ...further] = layout.columns[segment] as number[];
    const source: Source = { file: files[file] as string, ...(column !== undefined && { line, column }) };
    if (start === undefined) {
      missing.push(source);
      continue;
    }
    if (start > end) mark(end, commonTo(missing));
    mark(start, source);
    for (let at = 0, token = start, next = column ?? 0; at < further.length; at += 2) {
      token += further[at] as number;
      next += further[at + 1] as number;
      mark(token, { ...source, column: next });
    }
    [end, missing] = [start + (layout.lengths[segment] as number), []];
    marks.found++;
  }
  mark(end, undefined);
  if (marks.found < LEAST_FOUND * layout.lengths.length)
    marks.sources = marks.sources.map((source) => source && { file: source.file });
  return marks;
}

/** Undefined for code with no line table. The result does not hold on to the code. */
export function locatorFor(code: string): Locate | undefined {
  const table = lineTableIn(code);
  const [best] = table?.layouts.map((each) => marksOf(code, table.files, each)).sort((a, b) => b.found - a.found) ?? [];
  return best && locatorOf(best, lineStartsOf(code), tokenStartsOf(code));
}

function locatorOf(
  { offsets, sources }: Marks,
  lineStarts: number[],
  isTokenStart: (offset: number) => boolean,
): Locate {
  return (line, column) => {
    const offset = (lineStarts[line - 1] ?? Number.NaN) + column - 1;
    const isOnLine = offset < (lineStarts[line] ?? Number.POSITIVE_INFINITY);
    return isOnLine && isTokenStart(offset) ? sources[lastAtMost(offsets, offset)] : NOWHERE;
  };
}
