const STRING_OR_NUMBER = /"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g;

/** Whether `JSON.parse` would give another number than the one that is written. */
function isAltered(token: string): boolean {
  if (token.startsWith('"')) return false;
  const number = Number(token);
  return !Number.isFinite(number) || (/^-?\d{16,}$/.test(token) && String(number) !== token);
}

function parse(what: string, text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Error(`${what} must be JSON. ${(error as Error).message}`);
  }
}

/** Blank is `undefined`. */
export function parseJson(what: string, text = ""): unknown {
  if (text.trim() === "") return undefined;
  const value = parse(what, text.trim());
  const altered = text.match(STRING_OR_NUMBER)?.find(isAltered);
  if (altered) throw new Error(`${altered} is too large for a number, and would be changed. Put it in quotes.`);
  return value;
}
