import type { History } from "./history.ts";

const SHORTEST_FOLD_MS = 1000;
/** What one fold is drawn as, against all the time that is not idle. */
const FOLD_SHARE = 0.2;

interface Knot {
  time: number;
  /** From 0 to 1. */
  place: number;
}

function interpolate(knots: Knot[], from: keyof Knot, to: keyof Knot, value: number): number {
  let [low, high] = [0, knots.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if ((knots[middle] as Knot)[from] <= value) low = middle;
    else high = middle;
  }
  const [left, right] = [knots[low], knots[high]] as [Knot, Knot];
  const share = (value - left[from]) / (right[from] - left[from] || 1);
  return left[to] + Math.max(0, Math.min(1, share)) * (right[to] - left[to]);
}

function idleGaps(moments: History["moments"], end: number): [start: number, end: number][] {
  return moments.flatMap(({ at, running }, index): [number, number][] => {
    const next = moments[index + 1]?.at ?? end;
    return running === 0 && next - at >= SHORTEST_FOLD_MS ? [[at, next]] : [];
  });
}

/** Maps times to places. It can fold long idle stretches, so that a week's sleep does not hide the steps around it. */
export class Axis {
  readonly start: number;
  readonly end: number;
  readonly folds: [start: number, end: number][];
  readonly #knots: Knot[];

  constructor(moments: History["moments"], end: number, isFolded: boolean) {
    this.start = moments[0]?.at ?? end;
    this.end = Math.max(end, moments.at(-1)?.at ?? end);
    const gaps = isFolded ? idleGaps(moments, this.end) : [];
    const busyMs = gaps.reduce((rest, [from, to]) => rest - (to - from), this.end - this.start);
    const foldMs = Math.max(1, busyMs * FOLD_SHARE);
    this.folds = gaps.filter(([from, to]) => to - from > Math.max(busyMs, foldMs));
    let hiddenMs = 0;
    const knots = this.folds.flatMap(([from, to]) => {
      const left = { time: from, place: from - this.start - hiddenMs };
      hiddenMs += to - from - foldMs;
      return [left, { time: to, place: left.place + foldMs }];
    });
    const width = this.end - this.start - hiddenMs || 1;
    this.#knots = [
      { time: this.start, place: 0 },
      ...knots.map(({ time, place }) => ({ time, place: place / width })),
      { time: this.end, place: 1 },
    ];
  }

  placeOf(time: number): number {
    return interpolate(this.#knots, "time", "place", time);
  }

  timeAt(place: number): number {
    return interpolate(this.#knots, "place", "time", place);
  }
}
