// The rows of the timeline, and the ruler above them.
import type { VNode } from "preact";
import { formatDuration, formatElapsed } from "../format.ts";
import { Icon } from "../kit/icon.tsx";
import type { Axis } from "./axis.ts";
import { KINDS } from "./details.tsx";
import type { Group } from "./groups.ts";
import type { Span, SpanStatus } from "./history.ts";

const TICKS = [0, 0.25, 0.5, 0.75, 1];
/** More marks than this would not be told apart in one row. */
const MOST_MARKS = 60;
/** A group takes the first of these that any member has. */
const BY_URGENCY: SpanStatus[] = ["failed", "retrying", "running", "waiting", "pending", "cancelled", "started"];

function extent(axis: Axis, start: number, end = axis.end): { left: string; width: string } {
  const [left, right] = [axis.placeOf(start), axis.placeOf(end)];
  return { left: `${left * 100}%`, width: `${(right - left) * 100}%` };
}

const sample = <Item,>(items: Item[]): Item[] =>
  items.filter((_, at) => (items.length - 1 - at) % Math.ceil(items.length / MOST_MARKS) === 0);

const Duration = ({ axis, start, end }: { axis: Axis; start: number; end?: number }): VNode => (
  <span class="span-time">{end === undefined ? formatElapsed(axis.end - start) : formatDuration(end - start)}</span>
);

export function SpanRow({ span, number, axis }: { span: Span; number?: number; axis: Axis }): VNode {
  const { kind, name, status, start, end, attempts, arrivals, data } = span;
  const isTinted = kind === "child" || status === "failed";
  const bar = `bar bar-${kind} ${isTinted ? `is-${status}` : ""} ${end === undefined ? "is-open" : ""}`;
  return (
    <>
      <span class={`span-name is-${status}`} title={data.preview ? `${name}(${data.preview})` : name}>
        <Icon name={status === "running" || status === "failed" ? status : KINDS[kind].icon} />
        <bdi>{name}</bdi>
        {number !== undefined && !/\d$/.test(name) && <span class="muted">#{number}</span>}
        <span class="unseen">{`, ${KINDS[kind].noun}, ${status}`}</span>
        {attempts.length > 1 && <span class="tries">×{attempts.length}</span>}
        {data.preview && <code class="preview">{data.preview}</code>}
      </span>
      <span class="track">
        <i class={bar} style={extent(axis, start, end)} />
        {sample(span.childRunId ? [] : attempts).map((attempt, at) => (
          <i key={at} class={`bar attempt is-${attempt.status}`} style={extent(axis, attempt.start, attempt.end)} />
        ))}
        {sample(arrivals).map((time, at) => (
          <i key={at} class="arrival" style={{ left: extent(axis, time).left }} />
        ))}
      </span>
      <Duration axis={axis} start={start} end={end} />
    </>
  );
}

export function GroupRow({ group: { name, members }, axis }: { group: Group; axis: Axis }): VNode {
  const [{ kind, start }] = members as [Span];
  const byStatus = Map.groupBy(members, ({ status }) => status);
  const status = BY_URGENCY.find((each) => byStatus.has(each)) ?? "completed";
  const failed = byStatus.get("failed") ?? [];
  const retried = members.filter(({ attempts }) => attempts.length > 1).length;
  const last = members.reduce((latest, { end = Number.POSITIVE_INFINITY }) => Math.max(latest, end), start);
  const end = Number.isFinite(last) ? last : undefined;
  return (
    <>
      <span class={`span-name is-${status}`} title={name}>
        <Icon name="chevron" />
        <bdi>{name}</bdi>
        <span class="unseen">{`, ${KINDS[kind].noun}, `}</span>
        <span class="count">{members.length.toLocaleString()}</span>
        {failed.length > 0 && <span class="tries is-failed">{failed.length.toLocaleString()} failed</span>}
        {retried > 0 && <span class="tries">{retried.toLocaleString()} retried</span>}
      </span>
      <span class="track">
        <i class="bar bar-step" style={extent(axis, start, end)} />
        {[...sample(members), ...sample(failed)].map((span, at) => (
          <i key={at} class={`bar attempt is-${span.status}`} style={extent(axis, span.start, span.end)} />
        ))}
      </span>
      <Duration axis={axis} start={start} end={end} />
    </>
  );
}

export function Ruler({ axis }: { axis: Axis }): VNode {
  return (
    <div class="ruler" aria-hidden="true">
      <span>Name</span>
      <span class="track">
        {sample(axis.folds).map(([from, to]) => (
          <i key={from} class="fold" style={extent(axis, from, to)} title={`${formatDuration(to - from)} idle`} />
        ))}
        {TICKS.map((place) => (
          <span key={place} class="tick" style={{ left: `${place * 100}%`, translate: `${-place * 100}%` }}>
            {formatDuration(axis.timeAt(place) - axis.start)}
          </span>
        ))}
      </span>
      <span class="span-time">Duration</span>
    </div>
  );
}
