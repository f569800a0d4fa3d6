// The filters in the address are those of `GET /runs`, and `last`: a span of time that ends now.
import { get } from "../api.ts";
import { type Loaded, type LoadOptions, useLoaded } from "../kit/loading.ts";

const HOUR_MS = 3_600_000;

export const PERIODS: Record<string, { label: string; ms: number }> = {
  "15m": { label: "Last 15 minutes", ms: HOUR_MS / 4 },
  "1h": { label: "Last hour", ms: HOUR_MS },
  "24h": { label: "Last 24 hours", ms: 24 * HOUR_MS },
  "7d": { label: "Last 7 days", ms: 7 * 24 * HOUR_MS },
  "30d": { label: "Last 30 days", ms: 30 * 24 * HOUR_MS },
};

export type Changes = Record<string, string | string[] | undefined>;

export function changed(query: URLSearchParams, changes: Changes): URLSearchParams {
  const kept = [...query].filter(([name]) => !Object.hasOwn(changes, name));
  const added = Object.entries(changes).flatMap(([name, values]) => [values ?? []].flat().map((each) => [name, each]));
  return new URLSearchParams([...kept, ...added].filter(([, value]) => value));
}

export const withQuery = (path: string, query: URLSearchParams): string => (query.size > 0 ? `${path}?${query}` : path);

/** The list of runs, under the same filters but for `changes`. */
export const listPath = (query: URLSearchParams, changes: Changes = {}): string =>
  withQuery("/runs", changed(query, changes));

export const attributeText = (key: string, value: string): string => `${key.replaceAll(":", "\\:")}:${value}`;

export const attributeFilter = (key: string, value: string): string =>
  `attribute=${encodeURIComponent(attributeText(key, value))}`;

/** What the API is asked, at this moment. */
export function apiQuery(query: URLSearchParams): URLSearchParams {
  const last = query.get("last") ?? "";
  const ms = PERIODS[last]?.ms;
  // A period that is not known is left for the API to refuse. To drop it would widen a bulk action.
  const since = last ? { createdAfter: ms ? new Date(Date.now() - ms).toISOString() : `last ${last}` } : {};
  return changed(query, { last: undefined, job: undefined, ...since });
}

export const useFiltered = <Data>(route: string, query: URLSearchParams, options: LoadOptions<Data>): Loaded<Data> =>
  useLoaded(`${route}?${query}`, (signal) => get<Data>(`${route}?${apiQuery(query)}`, signal), options);
