// One wide character makes the runtime hold all of a Worker's text at two bytes each, which slows its start.
import { parseSync } from "oxc-parser";

const WIDE = /[\u0080-\uffff]/g;

/** The bundler escapes such characters in code, but not in the comments that it keeps. Positions stay as they are. */
export function withAsciiComments(code: string): string {
  if (code.search(WIDE) < 0) return code;
  // Licences stay as they were written.
  const comments = parseSync("bundle.mjs", code).comments.filter(({ value }) => !/^!|@license|@preserve/.test(value));
  let [result, done] = ["", 0];
  for (const { start, end } of comments) {
    result += code.slice(done, start) + code.slice(start, end).replace(WIDE, "?");
    done = end;
  }
  return result + code.slice(done);
}
