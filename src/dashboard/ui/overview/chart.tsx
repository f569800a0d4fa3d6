// Stacked bars over time. The pointer or the arrow keys pick a bar, and a click or Enter lists its runs.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { navigate } from "../kit/navigation.tsx";
import type { Bar, Counts } from "./stats.ts";

const DAY_MS = 86_400_000;
const BAR_SHARE = 0.76;
/** Of the height, so that one failure among a million runs still shows. */
const THINNEST = 0.015;

interface Props {
  title: string;
  bars: Bar[];
  statuses: readonly (keyof Counts)[];
  pathOf(bar: Bar): string;
}

/** The least round number, with a whole half, that `count` fits under. */
function ceilingOf(count: number): number {
  const unit = 10 ** Math.floor(Math.log10(count || 1));
  return ([1, 2, 3, 4, 6, 8].find((each) => each * unit >= count && (each * unit) % 2 === 0) ?? 10) * unit;
}

const compact = (count: number): string => count.toLocaleString(undefined, { notation: "compact" });

function Stack({
  at,
  counts,
  statuses,
  ceiling,
}: Pick<Props, "statuses"> & { at: number; counts: Counts; ceiling: number }): VNode {
  let top = 1;
  const parts = statuses
    .filter((status) => counts[status] > 0)
    .map((status) => {
      const height = Math.max(THINNEST, counts[status] / ceiling);
      top -= height;
      return (
        <rect
          key={status}
          class={`is-${status}`}
          x={at + (1 - BAR_SHARE) / 2}
          y={top}
          width={BAR_SHARE}
          height={height}
        />
      );
    });
  return <g>{parts}</g>;
}

function timeFormats(bars: Bar[]): Record<"tick" | "range", Intl.DateTimeFormat> {
  const spanMs = (bars.at(-1)?.to ?? 0) - (bars[0]?.from ?? 0);
  const [day, time] = [{ month: "short", day: "numeric" } as const, { hour: "numeric", minute: "2-digit" } as const];
  const format = (options: Intl.DateTimeFormatOptions): Intl.DateTimeFormat =>
    new Intl.DateTimeFormat(undefined, options);
  return {
    tick: format(spanMs > 2 * DAY_MS ? day : spanMs > DAY_MS / 2 ? { weekday: "short", ...time } : time),
    range: format({ ...day, ...time }),
  };
}

export function Chart({ title, bars, statuses, pathOf }: Props): VNode {
  const [picked, pick] = useState<number>();
  const at = Math.min(picked ?? bars.length, bars.length - 1);
  const bar = bars[at];
  const { tick, range } = timeFormats(bars);
  const ceiling = ceilingOf(
    Math.max(0, ...bars.map(({ counts }) => statuses.reduce((sum, each) => sum + counts[each], 0))),
  );
  const when = bar && range.formatRange(bar.from, bar.to);
  const parts = statuses
    .filter((each) => bar?.counts[each])
    .map((each) => [each, `${bar?.counts[each].toLocaleString()} ${each}`]);
  const open = (chosen: Bar | undefined): void => chosen && navigate(pathOf(chosen));

  function placeOf({ clientX, currentTarget }: MouseEvent): number {
    const { left, width } = (currentTarget as Element).getBoundingClientRect();
    return Math.max(0, Math.floor(((clientX - left) / width) * bars.length));
  }

  function onKeyDown(event: KeyboardEvent): void {
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: bars.length }[event.key];
    if (event.key === "Enter") open(bar);
    if (to === undefined) return;
    event.preventDefault();
    pick(Math.max(0, to));
  }

  return (
    <div class="chart">
      <div class="chart-scale" aria-hidden="true">
        {[ceiling, ceiling / 2, 0].map((count) => (
          <span key={count}>{compact(count)}</span>
        ))}
      </div>
      <div
        class="chart-plot"
        role="slider"
        tabIndex={0}
        aria-label={title}
        aria-valuemin={0}
        aria-valuemax={bars.length - 1}
        aria-valuenow={at}
        aria-valuetext={`${when}: ${parts.map(([, text]) => text).join(", ") || "none"}`}
        onMouseMove={(event) => pick(placeOf(event))}
        onMouseLeave={() => pick(undefined)}
        onFocus={() => pick(at)}
        onBlur={() => pick(undefined)}
        onClick={(event) => open(bars[placeOf(event)])}
        onKeyDown={onKeyDown}
      >
        <svg viewBox={`0 0 ${bars.length} 1`} preserveAspectRatio="none" aria-hidden="true">
          {picked !== undefined && <rect class="picked" x={at} width={1} height={1} />}
          {bars.map(({ from, counts }, index) => (
            <Stack key={from} at={index} counts={counts} statuses={statuses} ceiling={ceiling} />
          ))}
        </svg>
        {picked !== undefined && (
          <div class={at < bars.length / 2 ? "tip is-right" : "tip"}>
            <strong>{when}</strong>
            {parts.map(([status, text]) => (
              <span key={status} class={`key is-${status}`}>
                {text}
              </span>
            ))}
            {parts.length === 0 && <span class="muted">None</span>}
          </div>
        )}
      </div>
      <div class="chart-times" aria-hidden="true">
        {[bars[0]?.from, bars[bars.length >> 1]?.from, bars.at(-1)?.to].map((time, place) => (
          <span key={place}>{tick.format(time)}</span>
        ))}
      </div>
    </div>
  );
}
