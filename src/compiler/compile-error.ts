const LINE_BREAK = /\r\n|[\n\r\u2028\u2029]/;

export interface Position {
  file: string;
  /** From 1. */
  line: number;
  /** From 0, in UTF-16 code units. */
  column: number;
  lineText: string;
}

export function positionAt(file: string, code: string, offset: number): Position {
  const lines = code.slice(0, offset).split(LINE_BREAK);
  const before = lines.at(-1) ?? "";
  const [after = ""] = code.slice(offset).split(LINE_BREAK, 1);
  return { file, line: lines.length, column: before.length, lineText: before + after };
}

export function formatPosition({ file, line, column }: Position): string {
  return `${file}:${line}:${column + 1}`;
}

/** Where something is wrong in the user's source, what it is and what to do about it. */
export interface Diagnostic {
  position: Position;
  problem: string;
  fix: string;
}

export const formatDiagnostic = ({ position, problem, fix }: Diagnostic): string =>
  `${formatPosition(position)}: ${problem} ${fix}`;

export class CompileError extends Error implements Diagnostic {
  override readonly name = "CompileError";
  readonly position: Position;
  readonly problem: string;
  readonly fix: string;

  constructor(position: Position, problem: string, fix: string) {
    super(formatDiagnostic({ position, problem, fix }));
    this.position = position;
    this.problem = problem;
    this.fix = fix;
  }
}
