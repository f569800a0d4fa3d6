// Keeps each request to the Worker small, however much there is to send.
import { isBytes } from "../wire.ts";

const PART_BYTES = 4 * 1024 * 1024;

export function bytesIn(value: unknown): number {
  if (isBytes(value)) return value.length;
  return typeof value === "object" && value
    ? Object.values(value).reduce((sum: number, part) => sum + bytesIn(part), 0)
    : 0;
}

/** The items in order, as many at a time as suit one request. One that is too large for that goes alone. */
export function* inParts<Item>(
  items: Iterable<Item>,
  sizeOf: (item: Item) => number,
  most = Infinity,
): Generator<Item[]> {
  let [part, bytes]: [Item[], number] = [[], 0];
  for (const item of items) {
    const size = sizeOf(item);
    if (part.length >= most || (part.length > 0 && bytes + size > PART_BYTES)) {
      yield part;
      [part, bytes] = [[], 0];
    }
    part.push(item);
    bytes += size;
  }
  if (part.length > 0) yield part;
}
