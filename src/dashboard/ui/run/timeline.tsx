import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import type { RunJson } from "../api.ts";
import { formatDuration, formatElapsed } from "../format.ts";
import { Icon } from "../kit/icon.tsx";
import { Empty } from "../kit/parts.tsx";
import { VirtualList } from "../kit/virtual-list.tsx";
import { Axis } from "./axis.ts";
import { KINDS, SpanDetails } from "./details.tsx";
import type { History, Span } from "./history.ts";

const TICKS = [0, 0.25, 0.5, 0.75, 1];
/** More marks than this would not be told apart in one row. */
const MOST_MARKS = 60;

function extent(axis: Axis, start: number, end = axis.end): { left: string; width: string } {
  const [left, right] = [axis.placeOf(start), axis.placeOf(end)];
  return { left: `${left * 100}%`, width: `${(right - left) * 100}%` };
}

const sample = <Item,>(items: Item[]): Item[] =>
  items.filter((_, at) => (items.length - 1 - at) % Math.ceil(items.length / MOST_MARKS) === 0);

function SpanRow({ span, axis }: { span: Span; axis: Axis }): VNode {
  const { kind, name, status, start, end, attempts, arrivals } = span;
  return (
    <>
      <span class={`span-name is-${status}`} title={name}>
        <Icon name={status === "running" || status === "failed" ? status : KINDS[kind].icon} />
        <bdi>{name}</bdi>
        <span class="unseen">{`, ${KINDS[kind].noun}, ${status}`}</span>
        {attempts.length > 1 && <span class="tries">×{attempts.length}</span>}
      </span>
      <span class="track">
        <i class={`bar bar-${kind} ${end === undefined ? "is-open" : ""}`} style={extent(axis, start, end)} />
        {sample(attempts).map((attempt, at) => (
          <i key={at} class={`bar attempt is-${attempt.status}`} style={extent(axis, attempt.start, attempt.end)} />
        ))}
        {sample(arrivals).map((time, at) => (
          <i key={at} class="arrival" style={{ left: extent(axis, time).left }} />
        ))}
      </span>
      <span class="span-time">{end === undefined ? formatElapsed(axis.end - start) : formatDuration(end - start)}</span>
    </>
  );
}

function Ruler({ axis }: { axis: Axis }): VNode {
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

const Toggle = ({ label, isOn, set }: { label: string; isOn: boolean; set(isOn: boolean): void }): VNode => (
  <label class="check">
    <input type="checkbox" checked={isOn} onChange={() => set(!isOn)} />
    {label}
  </label>
);

export const TextFilter = ({ label, set }: { label: string; set(text: string): void }): VNode => (
  <div class="search">
    <Icon name="search" />
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      onInput={({ currentTarget }) => set(currentTarget.value.trim().toLowerCase())}
    />
  </div>
);

const hasFailure = ({ status, attempts }: Span): boolean => status === "failed" || attempts[0]?.status === "failed";

export function Timeline({ run, history, now }: { run: RunJson; history: History; now: number }): VNode {
  const [selectedId, select] = useState<string>();
  const [text, setText] = useState("");
  const [onlyFailures, setOnlyFailures] = useState(false);
  const [isFolded, setFolded] = useState(true);
  const end = run.completedAt ? Date.parse(run.completedAt) : now;
  const version = history.events.length;
  const axis = useMemo(() => new Axis(history.moments, end, isFolded), [history, version, end, isFolded]);
  const spans = useMemo(
    () => history.spans.filter((span) => span.name.toLowerCase().includes(text) && (!onlyFailures || hasFailure(span))),
    [history, version, text, onlyFailures],
  );
  const selected = spans.find(({ id }) => id === selectedId);
  if (history.spans.length === 0) {
    return <Empty icon="step" title={run.completedAt ? "This run had no steps" : "No steps yet"} />;
  }
  return (
    <div class="split">
      <div>
        <div class="toolbar">
          <TextFilter label="Filter by name" set={setText} />
          <Toggle label="Only failures" isOn={onlyFailures} set={setOnlyFailures} />
          <Toggle label="Fold idle time" isOn={isFolded} set={setFolded} />
        </div>
        <Ruler axis={axis} />
        {spans.length === 0 && <Empty icon="search" title="Nothing matches" />}
        <VirtualList
          label="Timeline"
          items={spans}
          idOf={({ id }) => id}
          selectedId={selectedId}
          onSelect={select}
          row={(span) => <SpanRow span={span} axis={axis} />}
        />
      </div>
      {selected && <SpanDetails runId={run.runId} span={selected} now={now} onClose={() => select(undefined)} />}
    </div>
  );
}
