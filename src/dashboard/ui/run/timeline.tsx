import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import type { RunJson } from "../api.ts";
import { Icon } from "../kit/icon.tsx";
import { Empty } from "../kit/parts.tsx";
import { VirtualList } from "../kit/virtual-list.tsx";
import { Axis } from "./axis.ts";
import { SpanDetails } from "./details.tsx";
import { LONG_RUN, numberRepeats, type Row, rowsOf } from "./groups.ts";
import type { History, Span } from "./history.ts";
import { GroupRow, Ruler, SpanRow } from "./rows.tsx";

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
const mentions = ({ name, data }: Span, text: string): boolean =>
  `${name} ${data.preview ?? ""}`.toLowerCase().includes(text);

const nodeOf = (row: Row): { level: number; isOpen?: boolean } =>
  row.group ? { level: 1, isOpen: row.isOpen } : { level: row.isMember ? 2 : 1 };

interface Props {
  run: RunJson;
  history: History;
  /** Changes when more is known of the run's children. */
  childRuns: unknown;
  now: number;
}

export function Timeline({ run, history, childRuns, now }: Props): VNode {
  const [selectedId, select] = useState<string>();
  const [text, setText] = useState("");
  const [onlyFailures, setOnlyFailures] = useState(false);
  const [isFolded, setFolded] = useState(true);
  const [isGrouped, setGrouped] = useState(true);
  const [opened, setOpened] = useState<ReadonlySet<string>>(new Set());
  const end = run.completedAt ? Date.parse(run.completedAt) : now;
  const version = [history, history.events.length, childRuns];
  const axis = useMemo(() => new Axis(history.moments, end, isFolded), [...version, end, isFolded]);
  const numbers = useMemo(() => numberRepeats(history.spans), version);
  const rows = useMemo((): Row[] => {
    const spans = history.spans.filter((span) => mentions(span, text) && (!onlyFailures || hasFailure(span)));
    return isGrouped && spans.length > LONG_RUN ? rowsOf(spans, opened) : spans.map((span) => ({ id: span.id, span }));
  }, [...version, text, onlyFailures, isGrouped, opened]);
  const selected = history.spans.find(({ id }) => id === selectedId);
  if (history.spans.length === 0) {
    return <Empty icon="step" title={run.completedAt ? "This run had no steps" : "No steps yet"} />;
  }
  return (
    <div class="split">
      <div>
        <div class="toolbar">
          <TextFilter label="Filter by name or argument" set={setText} />
          <Toggle label="Only failures" isOn={onlyFailures} set={setOnlyFailures} />
          {history.spans.length > LONG_RUN && <Toggle label="Group repeats" isOn={isGrouped} set={setGrouped} />}
          <Toggle label="Fold idle time" isOn={isFolded} set={setFolded} />
        </div>
        <Ruler axis={axis} />
        {rows.length === 0 && <Empty icon="search" title="Nothing matches" />}
        <VirtualList
          label="Timeline"
          items={rows}
          idOf={({ id }) => id}
          selectedId={selectedId}
          onSelect={select}
          tree={{ nodeOf, toggle: (id) => setOpened(opened.symmetricDifference(new Set([id]))) }}
          row={(row) =>
            row.group ? (
              <GroupRow group={row.group} axis={axis} />
            ) : (
              <SpanRow span={row.span} number={numbers.get(row.span)} axis={axis} />
            )
          }
        />
      </div>
      {selected && <SpanDetails runId={run.runId} span={selected} now={now} onClose={() => select(undefined)} />}
    </div>
  );
}
