import { useEffect, useState } from "preact/hooks";
import { type ApiError, get } from "../api.ts";

/** Resolves after `ms`, but not while the tab is hidden, so a forgotten tab costs nothing. */
export async function rest(ms: number): Promise<void> {
  await new Promise((resolve) => setTimeout(resolve, ms));
  while (document.hidden) {
    await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  }
}

export interface Loaded<Data> {
  data?: Data;
  error?: ApiError;
}

interface LoadOptions {
  everyMs?: number;
  /** Loads again when this changes, and shows the old data meanwhile. */
  version?: unknown;
}

export function useApi<Data>(path: string, { everyMs, version }: LoadOptions = {}): Loaded<Data> {
  const [loaded, setLoaded] = useState<Loaded<Data> & { path?: string }>({});
  useEffect(() => {
    const controller = new AbortController();
    const { signal } = controller;
    async function poll(): Promise<void> {
      while (!signal.aborted) {
        const result = await get<Data>(path, signal).then(
          (data) => ({ data, error: undefined }),
          (error: ApiError) => ({ error }),
        );
        if (!signal.aborted) setLoaded((old) => ({ ...(old.path === path && old), ...result, path }));
        if (everyMs === undefined) return;
        await rest(everyMs);
      }
    }
    void poll();
    return () => controller.abort();
  }, [path, everyMs, version]);
  return loaded.path === path ? loaded : {};
}

/** The time, with a render each second for as long as `isTicking`. */
export function useNow(isTicking = true): number {
  const [, setTick] = useState(0);
  useEffect(() => {
    const timer = isTicking ? setInterval(() => setTick((tick) => tick + 1), 1000) : undefined;
    return () => clearInterval(timer);
  }, [isTicking]);
  return Date.now();
}
