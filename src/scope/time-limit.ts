import { realAfter } from "./natives.ts";

/** Gives up waiting for `what`, which goes on regardless. */
export async function withinTime<Result>(work: Promise<Result>, ms: number, what: string): Promise<Result> {
  const { promise: timeout, reject } = Promise.withResolvers<never>();
  const cancel = realAfter(ms, () => reject(new Error(`${what} did not answer in ${ms / 1000} seconds.`)));
  try {
    return await Promise.race([work, timeout]);
  } finally {
    cancel();
  }
}
