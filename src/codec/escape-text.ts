// Run data is anybody's text, and must not be able to steer a terminal.

/** Control characters, line separators, and the marks that reorder text. */
const UNSAFE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029]/gu;
const NAMED: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

/** The escapes are JSON's, so JSON stays JSON. */
export function escapeText(text: string): string {
  return text.replace(UNSAFE, (found) => NAMED[found] ?? `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`);
}
