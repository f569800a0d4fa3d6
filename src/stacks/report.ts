// A failure as a terminal shows it: the cause first, then what was made of it.
import { lengthOfHead } from "./frames.ts";

/** An error itself, or the HTTP API's JSON for one. */
export interface ErrorLike {
  name?: unknown;
  message?: unknown;
  stack?: unknown;
  cause?: unknown;
  errors?: unknown;
}

export interface Reader {
  isError(value: unknown): value is ErrorLike;
  /** For a thrown value that is no error. */
  show(value: unknown): string;
  /** What else an error has, to follow its message. */
  showFields?(error: ErrorLike): string | undefined;
}

const MOST_ERRORS = 10;
const DEEPEST_GROUP = 3;

const indented = (lines: string[]): string[] => lines.map((line) => `  ${line}`);

/** A Python traceback is shown whole, as its frames have several lines and its causes come between them. */
function framesOf({ stack, message }: ErrorLike): string[] {
  if (typeof stack !== "string") return [];
  const [, traceback] = /^PythonError: (.*)/s.exec(stack) ?? [];
  if (traceback) return traceback.trimEnd().split("\n");
  const lines = stack.slice(lengthOfHead(stack, String(message))).split("\n");
  return lines.filter((line) => /^\s+at /.test(line)).map((line) => `  ${line.trim()}`);
}

function membersOf({ errors }: ErrorLike, reader: Reader, depth: number): string[] {
  if (!Array.isArray(errors) || depth >= DEEPEST_GROUP) return [];
  const members = errors.slice(0, MOST_ERRORS).flatMap((member, at) => {
    const [first, ...rest] = report(member, reader, depth + 1);
    return [`[${at}] ${first}`, ...indented(rest)];
  });
  return indented(errors.length > MOST_ERRORS ? [...members, `and ${errors.length - MOST_ERRORS} more`] : members);
}

/** The lines hold the error's own text, so they must be escaped before they are printed. */
export function report(thrown: unknown, reader: Reader, depth = 0): string[] {
  const chain = [thrown];
  for (let link = thrown; reader.isError(link) && link.cause !== undefined; link = link.cause) {
    if (chain.length >= MOST_ERRORS || chain.includes(link.cause)) break;
    chain.unshift(link.cause);
  }
  return chain.flatMap((link, at) => {
    const lead = at > 0 ? "which led to " : "";
    if (!reader.isError(link)) return `${lead}${reader.show(link)}`.split("\n");
    const cause = chain[at - 1];
    // A step that is out of retries fails with the stack of what it threw.
    const isRepeat = reader.isError(cause) && cause.stack === link.stack;
    const headline = [`${lead}${link.name}: ${link.message}`, reader.showFields?.(link)].filter(Boolean).join(" ");
    return [...headline.split("\n"), ...(isRepeat ? [] : framesOf(link)), ...membersOf(link, reader, depth)];
  });
}
