// Pages of one list from several databases, as one page. A cursor is a position in the list's order, which means the same
// in every database, so none is skipped or shown twice when databases are added between two pages.

/** The items that one database has after the cursor. With `upTo`, it has more beyond that position. */
export interface Portion<Item, Key> {
  items: Item[];
  upTo?: Key;
}

/** Of items at one position, the first is kept. `last` is the position for the next page to go on from. */
export function mergePages<Key, Item extends Key>(
  portions: Portion<Item, Key>[],
  limit: number,
  compare: (a: Key, b: Key) => number,
  prefer: (a: Item, b: Item) => number = () => 0,
): { items: Item[]; last: Key | undefined; hasMore: boolean } {
  const [horizon] = portions.flatMap(({ upTo }) => upTo ?? []).sort(compare) as Key[];
  const known = portions
    .flatMap(({ items }) => items)
    .filter((item) => horizon === undefined || compare(item, horizon) <= 0)
    .sort((a, b) => compare(a, b) || prefer(a, b))
    .filter((item, at, all) => at === 0 || compare(all[at - 1] as Item, item) !== 0);
  const items = known.slice(0, limit);
  const isCut = known.length > limit;
  return { items, last: isCut ? items.at(-1) : (horizon ?? items.at(-1)), hasMore: isCut || horizon !== undefined };
}
