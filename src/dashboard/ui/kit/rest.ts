// The pauses between requests. A forgotten tab must not use up the Worker's daily allowances, which its runs need.
const UNATTENDED = { afterMs: 5 * 60_000, stretch: 30, leastMs: 60_000, mostMs: 10 * 60_000 };

let lastUsedAt = Date.now();
const sleepers = new Set<() => void>();

function noteUse(): void {
  lastUsedAt = Date.now();
  for (const wake of sleepers) wake();
}

for (const type of ["pointermove", "pointerdown", "keydown", "wheel", "visibilitychange"]) {
  document.addEventListener(type, noteUse, { passive: true, capture: true });
}

export const isUnattended = (): boolean => Date.now() - lastUsedAt > UNATTENDED.afterMs;

function untilUsed(mostMs?: number): Promise<void> {
  return new Promise((resolve) => {
    const timer = mostMs === undefined ? undefined : setTimeout(wake, mostMs);
    function wake(): void {
      clearTimeout(timer);
      sleepers.delete(wake);
      resolve();
    }
    sleepers.add(wake);
  });
}

/** Resolves after `ms`, or much later while nobody uses the page, and never while its tab is hidden. */
export async function rest(ms: number): Promise<void> {
  await new Promise((resolve) => setTimeout(resolve, ms));
  const { stretch, leastMs, mostMs } = UNATTENDED;
  if (isUnattended()) await untilUsed(Math.min(mostMs, Math.max(leastMs, ms * stretch)) - ms);
  while (document.hidden) await untilUsed();
}
