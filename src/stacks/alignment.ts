// Finds a layout's segments in the code that is running, which differs here and there from what the build expected.
import type { Layout } from "./line-table.ts";
import type { Tokens } from "./tokens.ts";

/** How far to look after a difference, and how many unlike segments in a row must then match to be believed. */
interface Reach {
  segments: number;
  tokens: number;
  proof: number;
}

/** Code repeats itself, so near comes first and far needs more proof. The last is for a long insertion. */
const REACHES: Reach[] = [
  { segments: 4, tokens: 16, proof: 3 },
  { segments: 16, tokens: 128, proof: 6 },
  { segments: 200, tokens: 256, proof: 7 },
  { segments: 200, tokens: 2000, proof: 20 },
  { segments: 4, tokens: Number.POSITIVE_INFINITY, proof: 20 },
];
const TOKENS_PER_PROOF = 5;
const MOST_ALIKE = 10;

type Match = [segment: number, token: number];

/** For each segment, the index of its first token, or undefined if it is not there as it was expected. */
type Starts = (number | undefined)[];

/** Lines that differ only in their names look alike, and would match one line on as well. So each look counts once. */
function isProven({ lengths, hashes }: Layout, tokens: Tokens, [first, start]: Match, proof: number): boolean {
  let at = start;
  let looks: Set<number> | undefined;
  for (let segment = first; segment < lengths.length; segment++) {
    const length = lengths[segment] as number;
    const hash = hashes[segment] as number;
    if (tokens.hashOf(at, length) !== hash || segment - first > proof * MOST_ALIKE) return false;
    at += length;
    looks ??= new Set();
    if (looks.add(hash).size >= proof && at - start >= proof * TOKENS_PER_PROOF) return true;
  }
  return at - start >= proof * TOKENS_PER_PROOF;
}

/** Looks where each later segment would be if the code between had been changed, and if it had been dropped. */
function matchWithin(reach: Reach, layout: Layout, tokens: Tokens, [lost, from]: Match): Match | undefined {
  const end = Math.min(layout.lengths.length, lost + reach.segments);
  const farthest = Math.min(reach.tokens, tokens.offsets.length - from);
  for (let segment = lost, expected = from; segment < end; expected += layout.lengths[segment++] as number) {
    for (let distance = 0; distance < farthest; distance++) {
      for (const start of [expected - distance, expected + distance, from + distance]) {
        if (start >= from && isProven(layout, tokens, [segment, start], reach.proof)) return [segment, start];
      }
    }
  }
  return undefined;
}

function nextMatch(layout: Layout, tokens: Tokens, lost: Match): Match | undefined {
  for (const reach of REACHES) {
    const match = matchWithin(reach, layout, tokens, lost);
    if (match) return match;
  }
  return undefined;
}

/** If the code before a match fits that match too, what was found there is in doubt. */
function forgetDoubtful(starts: Starts, { lengths, hashes }: Layout, tokens: Tokens, match: Match): void {
  let [first, start] = match;
  for (; first > 0; start -= lengths[--first] as number) {
    const length = lengths[first - 1] as number;
    if (tokens.hashOf(start - length, length) !== hashes[first - 1]) break;
  }
  for (let segment = match[0] - 1; segment >= 0; segment--) {
    const found = starts[segment];
    if (found === undefined) continue;
    if (segment < first && found + (lengths[segment] as number) <= start) return;
    starts[segment] = undefined;
  }
}

/** Where code has been dropped, the line that ended it cannot be told from the line before it. */
function followsDrop({ lengths }: Layout, [lost, from]: Match, [segment, start]: Match): boolean {
  return segment - lost > 1 && start - from < lengths.slice(lost, segment).reduce((sum, length) => sum + length);
}

export function align(layout: Layout, tokens: Tokens): Starts {
  const { lengths, hashes } = layout;
  const starts: Starts = new Array(lengths.length).fill(undefined);
  for (let [segment, start] = [0, 0]; segment < lengths.length; ) {
    if (tokens.hashOf(start, lengths[segment] as number) === hashes[segment]) {
      starts[segment] = start;
      start += lengths[segment++] as number;
      continue;
    }
    // Just before a difference, so few tokens may well have matched by chance.
    if (segment > 0 && (lengths[segment - 1] as number) < TOKENS_PER_PROOF) starts[segment - 1] = undefined;
    const lost: Match = [segment, start];
    const match = nextMatch(layout, tokens, lost);
    if (!match) break;
    forgetDoubtful(starts, layout, tokens, match);
    [segment, start] = match;
    if (followsDrop(layout, lost, match)) start += lengths[segment++] as number;
  }
  return starts;
}
