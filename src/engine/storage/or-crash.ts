import type { Host } from "../host.ts";

/** Memory runs ahead of storage, so after a failed write it can no longer be trusted. */
export function orCrash<Result>({ crash }: Pick<Host, "crash">, write: () => Result): Result {
  try {
    return write();
  } catch (error) {
    crash(error);
    throw error;
  }
}
