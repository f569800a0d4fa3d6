// Failures that differ only in ids and amounts form a group, by which runs are counted and picked.

/** The cause of a run's failure, in brief. */
export interface FailureSummary {
  name: string;
  /** Its first line, cut short. */
  message?: string;
  stepName?: string;
  /** Added by the index. */
  group?: string;
}

/** For runs that an earlier release reported, with no failure. */
export const NO_GROUP = "none";

/** Short numbers stay, since they may be status codes. */
const withoutIds = (message: string): string => message.replace(/[\w-]{4,}/g, (word) => (/\d/.test(word) ? "#" : word));

/** FNV-1a, since a run must check a filter without waiting. The index stores the result, so it cannot change. */
export function groupOf({ name, message = "", stepName }: FailureSummary): string {
  const text = JSON.stringify([name, stepName, withoutIds(message)]);
  let hash = 0xcbf29ce484222325n;
  for (let at = 0; at < text.length; at++)
    hash = BigInt.asUintN(64, (hash ^ BigInt(text.charCodeAt(at))) * 0x100000001b3n);
  return hash.toString(16).padStart(16, "0");
}

/** A run knows more than the index, which has no messages if there is an encryption key. */
export const isInGroup = (failure: FailureSummary | undefined, group: string): boolean =>
  failure !== undefined && [groupOf(failure), groupOf({ ...failure, message: undefined }), NO_GROUP].includes(group);
