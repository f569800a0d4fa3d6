// Gathers the repeats of a long run into rows that open.
import type { Span } from "./history.ts";

/** A timeline with no more rows than this is easier to read as it happened. */
export const LONG_RUN = 25;
const FEWEST_REPEATS = 4;
const COUNTER_OR_ID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}|(?=[a-z]*\d)[a-z\d]{12,}|\d+/gi;

export interface Group {
  id: string;
  name: string;
  members: Span[];
}

export type Row =
  { id: string; group: Group; isOpen: boolean } | { id: string; span: Span; isMember?: boolean; group?: undefined };

/** A function's name is what it is. Other names are often built from a counter or an id, which is left out. */
function patternOf({ name, data }: Span): string {
  if (data.stepName?.startsWith("step//")) return name;
  return name.replace(/ #\d+$/, "").replace(COUNTER_OR_ID, "*");
}

const keyOf = (span: Span): string => `${span.kind} ${patternOf(span)}`;

/** Which of its kind each span is, counting from 1. Those that are alone of their kind have no number. */
export function numberRepeats(spans: Span[]): Map<Span, number> {
  const repeats = [...Map.groupBy(spans, keyOf).values()].filter(({ length }) => length > 1);
  return new Map(repeats.flatMap((members) => members.map((span, at) => [span, at + 1] as const)));
}

/** A group stands where its first member would, so the steps of a loop are one row each however they interleave. */
export function rowsOf(spans: Span[], opened: ReadonlySet<string>): Row[] {
  const groups = Map.groupBy(spans, keyOf);
  return spans.flatMap((span): Row[] => {
    const members = groups.get(keyOf(span)) ?? [];
    if (members.length < FEWEST_REPEATS) return [{ id: span.id, span }];
    if (members[0] !== span) return [];
    const id = `group-${span.id}`;
    const isOpen = opened.has(id);
    const name = members.every((each) => each.name === span.name) ? span.name : patternOf(span);
    const inner = isOpen ? members.map((each) => ({ id: each.id, span: each, isMember: true })) : [];
    return [{ id, group: { id, name, members }, isOpen }, ...inner];
  });
}
