// Finds a layout's segments in the code that is running, which differs here and there from what the build expected.
import type { Layout } from "./line-table.ts";
import type { Tokens } from "./tokens.ts";

/** How far to look after a difference, and how many segments in a row must then match to be believed. */
interface Reach {
  segments: number;
  tokens: number;
  proof: number;
}

/** Code repeats itself, so near comes first and far needs more proof. The last is for a long insertion. */
const REACHES: Reach[] = [
  { segments: 4, tokens: 16, proof: 3 },
  { segments: 16, tokens: 128, proof: 6 },
  { segments: 200, tokens: 2000, proof: 20 },
  { segments: 4, tokens: Number.POSITIVE_INFINITY, proof: 20 },
];
const TOKENS_PER_PROOF = 5;

type Match = [segment: number, token: number];

function isProven({ lengths, hashes }: Layout, tokens: Tokens, [first, start]: Match, proof: number): boolean {
  let at = start;
  for (let segment = first; segment < lengths.length; segment++) {
    const length = lengths[segment] as number;
    if (tokens.hashOf(at, length) !== hashes[segment]) return false;
    at += length;
    if (segment + 1 - first >= proof && at - start >= proof * TOKENS_PER_PROOF) return true;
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

/** For each segment, the index of its first token, or undefined if it is not there as it was expected. */
export function align(layout: Layout, tokens: Tokens): (number | undefined)[] {
  const { lengths, hashes } = layout;
  const starts = new Array<number | undefined>(lengths.length).fill(undefined);
  for (let match: Match | undefined = [0, 0]; match && match[0] < lengths.length; ) {
    const segment: number = match[0];
    const start: number = match[1];
    const length = lengths[segment] as number;
    const isThere: boolean = tokens.hashOf(start, length) === hashes[segment];
    if (isThere) starts[segment] = start;
    match = isThere ? [segment + 1, start + length] : nextMatch(layout, tokens, match);
  }
  return starts;
}
