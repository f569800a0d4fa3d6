import { WorkflowWorldError } from "@workflow/errors";
import type { PaginationOptions } from "@workflow/world";
import type { Paging, Slice } from "../protocol.ts";

const MOST_ITEMS = 1000;

export interface Defaults {
  limit: number;
  order: "asc" | "desc";
}

export function checkLimit(limit: number | undefined): number | undefined {
  if (limit === undefined || (Number.isInteger(limit) && limit >= 1)) return limit && Math.min(limit, MOST_ITEMS);
  throw new WorkflowWorldError(`A page's limit must be a whole number from 1 up, not ${limit}.`, { status: 400 });
}

/** Fills one of the SDK's pages from as many of the Worker's slices as that takes. */
export async function fillPage<Item>(
  pagination: PaginationOptions | undefined,
  defaults: Defaults,
  read: (paging: Paging) => Promise<Slice<Item>>,
): Promise<Slice<Item>> {
  const limit = checkLimit(pagination?.limit) ?? defaults.limit;
  const order = pagination?.sortOrder ?? defaults.order;
  const page: Slice<Item> = { data: [], cursor: null, hasMore: true };
  while (page.hasMore && page.data.length < limit) {
    const cursor = page.cursor ?? (pagination?.cursor || undefined);
    const slice = await read({ cursor, order, limit: Math.min(limit - page.data.length, MOST_ITEMS) });
    page.data.push(...slice.data);
    page.cursor = slice.cursor ?? page.cursor;
    page.hasMore = slice.hasMore;
    if (slice.unavailable) page.unavailable = [...new Set([...(page.unavailable ?? []), ...slice.unavailable])];
  }
  return page.data.length > 0 ? page : { ...page, cursor: null };
}

export async function mapSlice<From, To>(
  slice: Slice<From>,
  convert: (item: From) => Promise<To | null>,
): Promise<Slice<To>> {
  const items = await Promise.all(slice.data.map(convert));
  return { ...slice, data: items.filter((item) => item !== null) };
}
