// What a build leaves in a Worker's code, so that the Worker can tell which source a position in that code came from.

/** The entry of `files` for Perdure's own code, and for what a bundler has generated. */
export const ENGINE = "";

/**
 * The code as one way of bundling leaves it, cut into segments: runs of tokens from one line of the app's, or from one
 * file of a package. Each list has an item for each segment.
 */
export interface Layout {
  /** The text at which the first segment begins. Empty if the layout is of a whole module. */
  from: string;
  lengths: number[];
  hashes: number[];
  /** The change in the index into `files`. */
  files: number[];
  /** The change in the line, which is 0 outside the app's own files. */
  lines: number[];
  /** The first token's column, then for each further place that can throw, how many tokens and columns on it is. */
  columns: number[][];
}

export interface LineTable {
  /** From the project's root. */
  files: string[];
  layouts: Layout[];
}

/** Bundlers keep a comment that begins so, and V8 only skips it. */
const OPENING = "/*! perdure-lines ";
const CLOSING = "*/";

export function toComment(table: LineTable): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  const json = JSON.stringify(table).replace(/[*<]|[^ -~]/g, escaped);
  return `${OPENING}${json}${CLOSING}`;
}

export function lineTableIn(code: string): LineTable | undefined {
  // A bundler would fold a template into one string, which this search would find.
  const start = code.lastIndexOf(OPENING.concat('{"files":'));
  return start < 0 ? undefined : JSON.parse(code.slice(start + OPENING.length, code.indexOf(CLOSING, start)));
}
