// Database drivers put fields such as `count` on their arrays. A structured clone keeps those, and devalue does not.
import { fromUtf8, unpack } from "./bytes.ts";

export const ARRAY_TAG = "ArrayWithFields";

const isIndex = (key: string): boolean => String(Number(key) >>> 0) === key;

export function namedFieldsOf(array: unknown[]): [string, unknown][] {
  const keys = Object.keys(array);
  // The indexes come first.
  return keys.slice(keys.findLastIndex(isIndex) + 1).flatMap((key): [string, unknown][] => {
    try {
      return [[key, Reflect.get(array, key)]];
    } catch {
      // A getter that throws has nothing to keep.
      return [];
    }
  });
}

/** As a plain array, with its holes. */
export function itemsOf(array: unknown[]): unknown[] {
  const items: unknown[] = new Array(array.length);
  for (const key of Object.keys(array).filter(isIndex)) items[Number(key)] = array[Number(key)];
  return items;
}

export function fillArray(array: unknown[], items: unknown[], fields: [string, unknown][]): unknown[] {
  Object.assign(array, items).length = items.length;
  for (const [key, value] of fields) {
    Object.defineProperty(array, key, { value, writable: true, configurable: true, enumerable: true });
  }
  return array;
}

/** Text that only looks like the tag counts too, which is harmless. */
export function hasArrayTag(encoded: string | Uint8Array): boolean {
  const text = typeof encoded === "string" ? encoded : fromUtf8(unpack(encoded)[0] ?? encoded);
  return text.includes(`"${ARRAY_TAG}"`);
}
