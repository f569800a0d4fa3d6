// The real clock, timers and randomness, taken before workflow code gets its deterministic ones.

export const RealDate = Date;
export const realNow: () => number = Date.now;
export const realSetTimeout: typeof setTimeout = setTimeout.bind(globalThis);
export const realClearTimeout: typeof clearTimeout = clearTimeout.bind(globalThis);
const getRandomValues = crypto.getRandomValues.bind(crypto);

export const realRandomBytes = (count: number): Uint8Array => getRandomValues(new Uint8Array(count));
export const pause = (ms: number): Promise<void> => new Promise((resolve) => realSetTimeout(resolve, ms));

/** Returns the function that cancels the timer. */
export function realAfter(ms: number, action: () => void): () => void {
  const timer = realSetTimeout(action, ms);
  return () => realClearTimeout(timer);
}
