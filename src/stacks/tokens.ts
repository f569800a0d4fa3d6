// Reads code as a sequence that stays the same when a bundler renames its variables or changes its spacing.

/** After a word, it marks what renaming adds or removes: the key in `{ key: name }`, or the front of `name as other`. */
const RENAMING = / as |: ?(?=[\w$]+\s*[,}=])/y;
const IS_WORD = Uint8Array.from({ length: 128 }, (_, code) => Number(/[\w$]/.test(String.fromCharCode(code))));
const [SPACE, QUOTE, DOT, NINE, COLON, DOLLAR] = [32, 34, 46, 57, 58, 36];
const LINE_END = /\r\n?|[\n\u2028\u2029]/g;
const MULTIPLIER = 0x01000193;
const MIXER = 0x9e3779b1;
const HASH_BITS = 12;
const WORD = 1;

const isWord = (code: number): boolean => code < IS_WORD.length && IS_WORD[code] === 1;

export const isWordAt = (text: string, offset: number): boolean => isWord(text.charCodeAt(offset));

/** A word that may be a variable counts as any other. Properties, numbers and the first words of strings are kept. */
function codeOfWord(text: string, start: number, end: number): number {
  const before = text.charCodeAt(start - 1);
  const first = text.charCodeAt(start);
  const isProperty = before === DOT && text.charCodeAt(start - 2) !== DOT;
  if (!isProperty && before !== QUOTE && (first > NINE || first === DOLLAR)) return WORD;
  let code = 0;
  for (let at = start; at < end; at++) code = (Math.imul(code, 31) + text.charCodeAt(at)) | 0;
  return code;
}

function renamingEnd(text: string, offset: number): number | undefined {
  const next = text.charCodeAt(offset);
  if (next !== COLON && !(next === SPACE && text[offset + 1] === "a")) return undefined;
  RENAMING.lastIndex = offset;
  return RENAMING.test(text) ? RENAMING.lastIndex : undefined;
}

function power(exponent: number): number {
  let result = 1;
  for (let base = MULTIPLIER, rest = exponent; rest > 0; rest >>= 1, base = Math.imul(base, base)) {
    if (rest & 1) result = Math.imul(result, base);
  }
  return result;
}

/** A token is a word, or any other character but a space. Strings are read like code, as both sides need only agree. */
export class Tokens {
  /** Where each begins in the text. */
  readonly offsets: number[] = [];
  /** Of the first 0, 1, 2... tokens, from which that of any stretch follows. */
  readonly #hashes = [0];

  constructor(text: string, from = 0, most = Number.POSITIVE_INFINITY) {
    let hash = 0;
    for (let start = from, end = from; start < text.length && this.offsets.length < most; start = end) {
      let code = text.charCodeAt(end++);
      if (code <= SPACE) continue;
      if (isWord(code)) {
        while (end < text.length && isWordAt(text, end)) end++;
        const skipped = renamingEnd(text, end);
        end = skipped ?? end;
        if (skipped !== undefined) continue;
        code = codeOfWord(text, start, end);
      }
      hash = (Math.imul(hash, MULTIPLIER) + code) | 0;
      this.offsets.push(start);
      this.#hashes.push(hash);
    }
  }

  /** Undefined if there are not that many. */
  hashOf(start: number, length: number): number | undefined {
    const before = this.#hashes[start];
    const after = this.#hashes[start + length];
    if (before === undefined || after === undefined) return undefined;
    return Math.imul(after - Math.imul(before, power(length)), MIXER) >>> (32 - HASH_BITS);
  }
}

/** Tells whether an offset is neither at a space nor within a word. It keeps a bit for each character, and not the text. */
export function tokenStartsOf(text: string): (offset: number) => boolean {
  const bits = new Uint8Array((text.length >> 3) + 1);
  for (let at = 0, before = SPACE; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code > SPACE && !(isWord(code) && isWord(before))) bits[at >> 3] = (bits[at >> 3] as number) | (1 << (at & 7));
    before = code;
  }
  return (offset) => ((bits[offset >> 3] ?? 0) & (1 << (offset & 7))) !== 0;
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
