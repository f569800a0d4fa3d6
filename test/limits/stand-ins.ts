// What Cloudflare does to an invocation and the local runtime does not. It is loaded before Perdure, which wraps `fetch`.
// One run at a time can be on these, and only an alarm refills its allowances, since a test's own calls should not.
import { overrides } from "../../src/scope/platform.ts";
import { currentScope } from "../../src/scope/scope.ts";

const CPU_MS = 30_000;
const SUBREQUESTS = 50;

/** `timers` counts those of the engine that are running. */
// @perdure-shared
export const tally = { kills: 0, alarms: 0, timers: 0, urls: [] as string[] };
let used = { cpuMs: 0, subrequests: 0 };
/** How far the object's clock is behind. */
// @perdure-shared
let lagMs = 0;
// @perdure-shared
const killers = new WeakMap<object, () => void>();

export function resetTally() {
  Object.assign(tally, { kills: 0, alarms: 0, timers: 0, urls: [] });
}

export function noteAlarm() {
  tally.alarms++;
  used = { cpuMs: 0, subrequests: 0 };
  lagMs = 0;
}

/** What the platform does to code that passes its limit on CPU time or memory. */
export function kill() {
  tally.kills++;
  killers.get(currentScope()?.run?.clock as object)?.();
}

/** CPU work that is charged for, and takes no time. */
export function spend(ms: number) {
  used.cpuMs += ms;
  if (used.cpuMs > CPU_MS) kill();
}

/** CPU work that takes time, through which the object's clock stands still. */
export function burn(ms: number) {
  overrides.clockOffsetMs += ms;
  lagMs += ms;
}

export async function subrequest() {
  if (++used.subrequests > SUBREQUESTS) throw new Error("Too many subrequests by single Worker invocation.");
  await scheduler.wait(2);
}

globalThis.fetch = async (input, init) => {
  const { url } = new Request(input, init);
  await subrequest();
  const redirected = url.endsWith("/moved");
  if (redirected) await subrequest();
  tally.urls.push(url);
  return Object.defineProperty(new Response("ok"), "redirected", { value: redirected });
};

export function useStandIns() {
  overrides.adaptHost = (host) => {
    used = { cpuMs: 0, subrequests: 0 };
    const sync = host.store.sync.bind(host.store);
    host.store.sync = async () => {
      await sync();
      lagMs = 0;
    };
    const clock = {
      ...host.clock,
      now: () => host.clock.now() - lagMs,
      after(ms, action) {
        tally.timers++;
        let isRunning = true;
        const stop = () => {
          if (isRunning) tally.timers--;
          isRunning = false;
        };
        const cancel = host.clock.after(ms, () => [stop(), action()]);
        return () => void [stop(), cancel()];
      },
    };
    killers.set(clock, () => host.crash(new Error("a planned kill")));
    return { ...host, clock };
  };
}
