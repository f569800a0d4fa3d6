// Checks a URL for ever, in constant space, until a hook stops it.
import { continueAsNew, createHook, sleep } from "workflow";

const CHECKS_PER_LOG = 100;

interface Tally {
  checks: number;
  isUp: boolean;
}

export async function healthCheck(url: string, every = "1 minute", tally: Tally = { checks: 0, isUp: true }) {
  "use workflow";
  // Not disposed of, so the token stays this run's across continueAsNew and a stop is never refused or lost.
  const stopped = createHook({ token: `health:${url}` }).then(() => true);
  let { checks, isUp } = tally;

  for (let round = 0; round < CHECKS_PER_LOG; round++) {
    const wasUp = isUp;
    isUp = await probe(url);
    checks++;
    if (isUp !== wasUp) await alert(url, isUp);
    if (await Promise.race([stopped, sleep(every)])) return { checks, isUp };
  }
  // The same run starts again on an empty log, so a year of checks weighs no more than an hour of them.
  return continueAsNew(url, every, { checks, isUp });
}

export async function probe(url: string) {
  "use step";
  const response = await fetch(url, { signal: AbortSignal.timeout(5000) }).catch(() => undefined);
  await response?.body?.cancel();
  return response?.ok === true;
}

export async function alert(url: string, isUp: boolean) {
  "use step";
  console.log(`${url} is ${isUp ? "up again" : "down"}.`);
}
