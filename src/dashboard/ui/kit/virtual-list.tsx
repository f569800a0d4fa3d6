import type { ComponentChildren, HTMLAttributes, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";

const ROW_PX = 34;
/** The stylesheet keeps the list lower than this. */
const VISIBLE_ROWS = 24;
const SPARE_ROWS = 10;

interface TreeNode {
  level: number;
  /** Absent for a leaf. */
  isOpen?: boolean;
}

interface Props<Item> {
  label: string;
  items: Item[];
  idOf(item: Item): string;
  selectedId: string | undefined;
  onSelect(id: string | undefined): void;
  row(item: Item): ComponentChildren;
  /** Makes it a tree, some of whose rows open. */
  tree?: { nodeOf(item: Item): TreeNode; toggle(id: string): void };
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

function isToggleKey(key: string, { isOpen }: TreeNode): boolean {
  return isOpen !== undefined && ["Enter", " ", isOpen ? "ArrowLeft" : "ArrowRight"].includes(key);
}

/** A list box that renders only the rows in view, so its cost does not grow with its items. */
export function VirtualList<Item>({ label, items, idOf, selectedId, onSelect, row, tree }: Props<Item>): VNode {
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
    const current = items[selected];
    if (tree && current !== undefined && isToggleKey(event.key, tree.nodeOf(current))) {
      event.preventDefault();
      tree.toggle(idOf(current));
    }
    const item = items[destination(event.key, selected, items.length) ?? -1];
    if (item === undefined) return;
    event.preventDefault();
    onSelect(idOf(item));
  }

  function onClick({ target }: MouseEvent): void {
    const clicked = (target as Element).closest(".row");
    onSelect(clicked?.id);
    if (clicked?.ariaExpanded) tree?.toggle(clicked.id);
  }

  const attributesOf = (item: Item, index: number): HTMLAttributes<HTMLDivElement> => ({
    role: tree ? "treeitem" : "option",
    "aria-selected": index === selected,
    "aria-posinset": index + 1,
    "aria-setsize": items.length,
    "aria-level": tree?.nodeOf(item).level,
    "aria-expanded": tree?.nodeOf(item).isOpen,
  });

  return (
    <div
      ref={list}
      class="rows"
      role="listbox"
      {...(tree && { role: "tree" })}
      tabIndex={0}
      aria-label={label}
      aria-activedescendant={selected < 0 ? undefined : selectedId}
      onKeyDown={onKeyDown}
      onClick={onClick}
      onScroll={({ currentTarget }) => setTop(Math.floor(currentTarget.scrollTop / ROW_PX))}
    >
      <div style={{ height: `${items.length * ROW_PX}px`, paddingTop: `${first * ROW_PX}px` }}>
        {items.slice(first, first + VISIBLE_ROWS + 2 * SPARE_ROWS).map((item, at) => (
          <div key={idOf(item)} id={idOf(item)} class="row" {...attributesOf(item, first + at)}>
            {row(item)}
          </div>
        ))}
      </div>
    </div>
  );
}
