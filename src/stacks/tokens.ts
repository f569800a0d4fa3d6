// Reads code as a sequence that stays the same when a bundler renames its variables or changes its spacing.

/**
 * A word, or any other character but a space. Strings and comments are read like code, as both sides need only agree.
 * The group marks what renaming adds or removes: the key in `{ key: name }`, and the front of `name as other`.
 */
const TOKEN = /[\w$]+( as |: ?(?=[\w$]+\s*[,}=]))?|\S/g;
const LINE_END = /\r\n?|[\n\u2028\u2029]/g;
const MULTIPLIER = 0x01000193;
const MIXER = 0x9e3779b1;
const HASH_BITS = 12;
const WORD = 1;

export const isWordAt = (text: string, offset: number): boolean => /[\w$]/.test(text.charAt(offset));

/** A word that may be a variable counts as any other. Properties, numbers and the first words of strings are kept. */
function codeOf(text: string, offset: number, token: string): number {
  const before = text[offset - 1];
  const isKept = before === '"' || (before === "." && text[offset - 2] !== ".") || !/^[A-Za-z_$]/.test(token);
  if (!isKept) return WORD;
  let code = 0;
  for (let at = 0; at < token.length; at++) code = (Math.imul(code, 31) + token.charCodeAt(at)) | 0;
  return code;
}

function power(exponent: number): number {
  let result = 1;
  for (let base = MULTIPLIER, rest = exponent; rest > 0; rest >>= 1, base = Math.imul(base, base)) {
    if (rest & 1) result = Math.imul(result, base);
  }
  return result;
}

export class Tokens {
  /** Where each begins in the text. */
  readonly offsets: number[] = [];
  /** Of the first 0, 1, 2... tokens, from which that of any stretch follows. */
  readonly #hashes = [0];

  constructor(text: string, from = 0, most = Number.POSITIVE_INFINITY) {
    let hash = 0;
    TOKEN.lastIndex = from;
    for (let match = TOKEN.exec(text); match && this.offsets.length < most; match = TOKEN.exec(text)) {
      if (match[1]) continue;
      hash = (Math.imul(hash, MULTIPLIER) + codeOf(text, match.index, match[0])) | 0;
      this.offsets.push(match.index);
      this.#hashes.push(hash);
    }
  }

  /** Undefined if there are not that many. */
  hashOf(start: number, length: number): number | undefined {
    const [before, after] = [this.#hashes[start], this.#hashes[start + length]];
    if (before === undefined || after === undefined) return undefined;
    return Math.imul(after - Math.imul(before, power(length)), MIXER) >>> (32 - HASH_BITS);
  }
}

/** The offset of each line, as V8 and source maps count lines. */
export const lineStartsOf = (text: string): number[] => [
  0,
  ...Array.from(text.matchAll(LINE_END), (end) => end.index + end[0].length),
];

/** The index of the last of the ascending `values` that is at most `value`, or -1. */
export function lastAtMost(values: number[], value: number): number {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((values[middle] as number) <= value) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}
