import { useEffect, useState } from "preact/hooks";
import { type ApiError, get } from "../api.ts";
import { rest } from "./rest.ts";

export interface Loaded<Data> {
  data?: Data;
  error?: ApiError;
}

export interface LoadOptions<Data> {
  /** How long to rest between two loads. Without a time, there is no further one. */
  everyMs?: number | ((latest: Loaded<Data>) => number | undefined);
  /** Loads again when this changes, and shows the old data meanwhile. */
  version?: unknown;
}

/** `key` names what is loaded. Without one, nothing is. */
export function useLoaded<Data>(
  key: string | undefined,
  load: (signal: AbortSignal) => Promise<Data>,
  { everyMs, version }: LoadOptions<Data> = {},
): Loaded<Data> {
  const [loaded, setLoaded] = useState<Loaded<Data> & { key?: string }>({});
  useEffect(() => {
    const controller = new AbortController();
    const { signal } = controller;
    async function poll(): Promise<void> {
      while (key !== undefined && !signal.aborted) {
        const result = await load(signal).then(
          (data) => ({ data, error: undefined }),
          (error: ApiError) => ({ error }),
        );
        if (!signal.aborted) setLoaded((old) => ({ ...(old.key === key && old), ...result, key }));
        const restMs = typeof everyMs === "function" ? everyMs(result) : everyMs;
        if (restMs === undefined) return;
        await rest(restMs);
      }
    }
    void poll();
    return () => controller.abort();
  }, [key, typeof everyMs === "function" || everyMs, version]);
  return loaded.key === key ? loaded : {};
}

export const useApi = <Data>(path: string | undefined, options?: LoadOptions<Data>): Loaded<Data> =>
  useLoaded(path, (signal) => get<Data>(path as string, signal), options);

/** The time, with a render each second for as long as `isTicking`. */
export function useNow(isTicking = true): number {
  const [, setTick] = useState(0);
  useEffect(() => {
    const timer = isTicking ? setInterval(() => setTick((tick) => tick + 1), 1000) : undefined;
    return () => clearInterval(timer);
  }, [isTicking]);
  return Date.now();
}
