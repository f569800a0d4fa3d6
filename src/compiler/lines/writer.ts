// Makes a line table from code and its source map.
import { decode, type SourceMapSegment } from "@jridgewell/sourcemap-codec";
import { ENGINE, type Layout, type LineTable, toComment } from "../../stacks/line-table.ts";
import { isWordAt, lineStartsOf, Tokens } from "../../stacks/tokens.ts";
import { isInside, relativePath } from "../origin.ts";
import { OWN_FOLDERS } from "../own-modules.ts";
import { VERSIONS } from "../versions/link.ts";

/** Lines and columns count from 0. */
export type Trace = (line: number, column: number) => SourceMapSegment | undefined;

export interface Project {
  root: string;
  /** The paths of the files that runs use. The app's others are only named, as packages are. By default, all. */
  traced?: Set<string>;
}

/** Outside the app's lines, a segment only lets the reader keep its place. */
const LONGEST_SEGMENT = 1024;
const PACKAGES = "node_modules/";
/** Older versions carry their packages without source maps. */
const KEPT_PACKAGES = new RegExp(`${VERSIONS}/[0-9a-f]+$`);
const GENERATED = /(^|\/)(\0|[\w-]{2,}:|workflow-bundle$|perdure-version$|\.perdure\/)/;

export function traceOf(mappings: string): Trace {
  const lines = decode(mappings);
  return (line, column) => {
    const segments = lines[line] ?? [];
    let low = 0;
    let high = segments.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((segments[middle] as SourceMapSegment)[0] <= column) low = middle + 1;
      else high = middle;
    }
    return segments[low - 1];
  };
}

export function withoutMapComment(code: string): string {
  const lastLine = code.trimEnd().lastIndexOf("\n");
  return code.startsWith("\n//# sourceMappingURL=", lastLine) ? code.slice(0, lastLine) : code;
}

/** The name that a frame shows for a source, which is given by its absolute path. */
function nameOf(source: string, root: string): string {
  const name = relativePath(root, source);
  if (KEPT_PACKAGES.test(name)) return `${PACKAGES}<older version>`;
  const isOwn = OWN_FOLDERS.some((folder) => isInside(folder, source));
  if (isOwn || GENERATED.test(name) || name.includes(`${PACKAGES}devalue/`)) return ENGINE;
  return name.slice(Math.max(name.lastIndexOf(PACKAGES), 0));
}

/** V8 points at what is called, at a property that is read, and at `new` and `await`. */
function canThrow(code: string, offset: number, next: number | undefined): boolean {
  if (!isWordAt(code, offset)) return code[offset] === "[";
  return code[offset - 1] === "." || code[next ?? 0] === "(" || /^(new|await)\b/.test(code.slice(offset, offset + 6));
}

/** Rolldown moves a value to the one place that uses it, and maps its `new` to there. The class's name keeps its line. */
function traceToken(trace: Trace, row: number, column: number, isNew: boolean): ReturnType<Trace> {
  const own = trace(row, column);
  const ofClass = isNew ? trace(row, column + "new ".length) : undefined;
  return ofClass && ofClass[2] !== own?.[2] ? ofClass : own;
}

interface Segment {
  start: number;
  file: number;
  line: number;
  /** Pairs of a token and its column. */
  marks: [token: number, column: number][];
}

export class LineTableWriter {
  readonly #table: LineTable = { files: [ENGINE], layouts: [] };
  /** For each source, its index in the table's files. */
  readonly #files: number[];
  /** The indexes of the files whose lines are in the table. */
  readonly #traced = new Set<number>();

  /** `sources` has the absolute path of each of a source map's sources. */
  constructor(sources: string[], { root, traced }: Project) {
    const indexes = new Map([[ENGINE, 0]]);
    this.#files = sources.map((source) => {
      const name = nameOf(source, root);
      if (!indexes.has(name)) indexes.set(name, this.#table.files.push(name) - 1);
      const index = indexes.get(name) as number;
      if (name !== ENGINE && !name.startsWith(PACKAGES) && traced?.has(source) !== false) this.#traced.add(index);
      return index;
    });
  }

  /** Adds one way in which the code may be laid out, from the text `from` on. */
  add(code: string, trace: Trace, from = ""): void {
    const tokens = new Tokens(code, code.indexOf(from));
    const segments = this.#segmentsOf(code, tokens, trace);
    const layout: Layout = { from, lengths: [], hashes: [], files: [], lines: [], columns: [] };
    for (const [at, { start, file, line, marks }] of segments.entries()) {
      const length = (segments[at + 1]?.start ?? tokens.offsets.length) - start;
      layout.lengths.push(length);
      layout.hashes.push(tokens.hashOf(start, length) as number);
      layout.files.push(file - (segments[at - 1]?.file ?? 0));
      layout.lines.push(line - (segments[at - 1]?.line ?? 0));
      layout.columns.push(
        marks.flatMap(([token, column], index) => {
          const before = marks[index - 1];
          return before ? [token - before[0], column - before[1]] : [column];
        }),
      );
    }
    this.#table.layouts.push(layout);
  }

  /** The comment that names the source map must stay the last line. */
  appendTo(code: string): string {
    const body = withoutMapComment(code);
    return `${body}\n${toComment(this.#table)}${code.slice(body.length) || "\n"}`;
  }

  #segmentsOf(code: string, { offsets }: Tokens, trace: Trace): Segment[] {
    const lineStarts = lineStartsOf(code);
    const segments: Segment[] = [];
    let row = 0;
    // This runs for every token of a bundle, so it makes no objects as it goes.
    for (let token = 0; token < offsets.length; token++) {
      const offset = offsets[token] as number;
      const last = segments[segments.length - 1];
      // No frame points at the rest, so it may as well stay with what it follows.
      if (last && !isWordAt(code, offset) && !"([=".includes(code.charAt(offset))) continue;
      while ((lineStarts[row + 1] ?? Number.POSITIVE_INFINITY) <= offset) row++;
      const mapping = traceToken(trace, row, offset - (lineStarts[row] as number), code.startsWith("new ", offset));
      const file = mapping?.[1] === undefined ? 0 : (this.#files[mapping[1]] ?? 0);
      const isTraced = file !== 0 && this.#traced.has(file);
      const line = isTraced ? (mapping?.[2] ?? 0) + 1 : (last?.line ?? 0);
      const column = isTraced ? (mapping?.[3] ?? 0) + 1 : 0;
      if (last?.file !== file || last.line !== line || token - last.start >= LONGEST_SEGMENT) {
        segments.push({ start: token, file, line, marks: column ? [[token, column]] : [] });
      } else if (column && column !== last.marks.at(-1)?.[1] && canThrow(code, offset, offsets[token + 1])) {
        last.marks.push([token, column]);
      }
    }
    return segments;
  }
}
