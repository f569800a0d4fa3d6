import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";

const ROW_PX = 34;
/** The stylesheet keeps the list lower than this. */
const VISIBLE_ROWS = 24;
const SPARE_ROWS = 10;

interface Props<Item> {
  label: string;
  items: Item[];
  idOf(item: Item): string;
  selectedId: string | undefined;
  onSelect(id: string | undefined): void;
  row(item: Item): ComponentChildren;
}

function destination(key: string, from: number, count: number): number | undefined {
  const moves: Record<string, number> = {
    ArrowDown: 1,
    ArrowUp: -1,
    PageDown: 10,
    PageUp: -10,
    End: count,
    Home: -count,
  };
  const move = moves[key];
  return move === undefined ? undefined : Math.max(0, Math.min(count - 1, from + move));
}

/** A list box that renders only the rows in view, so its cost does not grow with its items. */
export function VirtualList<Item>({ label, items, idOf, selectedId, onSelect, row }: Props<Item>): VNode {
  const list = useRef<HTMLDivElement>(null);
  const [top, setTop] = useState(0);
  const first = Math.max(0, Math.min(top, items.length - VISIBLE_ROWS) - SPARE_ROWS);
  const selected = selectedId === undefined ? -1 : items.findIndex((item) => idOf(item) === selectedId);

  useLayoutEffect(() => {
    if (!list.current || selected < 0) return;
    const { scrollTop, clientHeight } = list.current;
    list.current.scrollTop = Math.min(selected * ROW_PX, Math.max(scrollTop, (selected + 1) * ROW_PX - clientHeight));
  }, [selected]);

  function onKeyDown(event: KeyboardEvent): void {
    if (event.key === "Escape") onSelect(undefined);
    const item = items[destination(event.key, selected, items.length) ?? -1];
    if (item === undefined) return;
    event.preventDefault();
    onSelect(idOf(item));
  }

  return (
    <div
      ref={list}
      class="rows"
      role="listbox"
      tabIndex={0}
      aria-label={label}
      aria-activedescendant={selected < 0 ? undefined : selectedId}
      onKeyDown={onKeyDown}
      onClick={({ target }) => onSelect((target as Element).closest(".row")?.id)}
      onScroll={({ currentTarget }) => setTop(Math.floor(currentTarget.scrollTop / ROW_PX))}
    >
      <div style={{ height: `${items.length * ROW_PX}px`, paddingTop: `${first * ROW_PX}px` }}>
        {items.slice(first, first + VISIBLE_ROWS + 2 * SPARE_ROWS).map((item, at) => (
          // biome-ignore lint/a11y/useFocusableInteractive: the focus stays on the list, which names its active row.
          <div
            key={idOf(item)}
            id={idOf(item)}
            class="row"
            role="option"
            aria-selected={first + at === selected}
            aria-posinset={first + at + 1}
            aria-setsize={items.length}
          >
            {row(item)}
          </div>
        ))}
      </div>
    </div>
  );
}
