// Finds a layout's segments in the code that is running, which differs here and there from what the build expected.
import type { Layout } from "./line-table.ts";
import type { Tokens } from "./tokens.ts";

/** After a difference, this many segments in a row must match, and hold this many tokens, to be believed. */
const PROOF = { segments: 3, tokens: 16 };
/** How far to look for them. */
const REACH = { segments: 200, tokens: 2000 };

type Match = [segment: number, token: number];

function isProven({ lengths, hashes }: Layout, tokens: Tokens, first: number, start: number): boolean {
  let at = start;
  for (let segment = first; segment < lengths.length; segment++) {
    const length = lengths[segment] as number;
    if (tokens.hashOf(at, length) !== hashes[segment]) return false;
    at += length;
    if (segment + 1 - first >= PROOF.segments && at - start >= PROOF.tokens) return true;
  }
  return false;
}

/** Looks where each later segment would be if the code between had been changed, and if it had been dropped. */
function nextMatch(layout: Layout, tokens: Tokens, [lost, from]: Match): Match | undefined {
  const end = Math.min(layout.lengths.length, lost + REACH.segments);
  for (let segment = lost, expected = from; segment < end; expected += layout.lengths[segment++] as number) {
    for (let distance = 0; distance < REACH.tokens; distance++) {
      for (const start of [expected - distance, expected + distance, from + distance]) {
        if (start >= from && isProven(layout, tokens, segment, start)) return [segment, start];
      }
    }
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
