import { Attempts } from "./attempts/attempts.ts";
import { Budget } from "./budget.ts";
import { contextOf } from "./context.ts";
import { Places } from "./flow/places.ts";
import type { Host } from "./host.ts";
import { Lifecycle } from "./lifecycle.ts";
import { Outbox, type OutboxPorts } from "./outbox/outbox.ts";
import type { HookCall } from "./program.ts";
import { LocalEnds } from "./storage/local-ends.ts";
import type { RunStorage } from "./storage/run-storage.ts";
import { Waiters } from "./waiters.ts";
import { CrashGuard } from "./workflow/crash-guard.ts";
import { Pinning } from "./workflow/pinning.ts";
import { Runner, type RunnerPorts } from "./workflow/runner.ts";
import { Timers } from "./workflow/timers.ts";

export interface Parts {
  runner: Runner;
  pinning: Pinning;
  guard: CrashGuard;
  timers: Timers;
  attempts: Attempts;
  budget: Budget;
  places: Places;
  outbox: Outbox;
  lifecycle: Lifecycle;
  ends: LocalEnds;
  waiters: Waiters;
  /** The schemas of live hooks, by token. They outlive an execution, so a stalled run can still check payloads. */
  validators: Map<string, HookCall["validate"]>;
}

interface Core extends Pick<OutboxPorts, "onAnswer"> {
  loop: RunnerPorts["loop"];
  storage: RunStorage;
}

/** Makes the parts of a run, and gives each what it needs of the others. */
export function assemble(host: Host, { loop, storage, onAnswer }: Core): Parts {
  const { clock, settings, newestVersion, index, connect, randomBytes } = host;
  const { log } = storage;
  const sync = (): Promise<void> => storage.sync();
  const validators: Parts["validators"] = new Map();
  const waiters = new Waiters(clock);
  const ends = new LocalEnds(clock);
  const budget = new Budget(settings.maxSubrequests, () => storage.commitSoon());
  const guard = new CrashGuard(loop, storage, settings.build, log.exists ? log.state : undefined);
  const timers = new Timers(loop, { sync, postpone: (wait, ms) => log.postpone(wait, ms) });
  const places = new Places(loop, guard.build);
  const safeguard = (): void => guard.requireSync();
  const maxLive = settings.maxConcurrentSteps;
  const attempts = new Attempts({ loop, budget, places, maxLive, sync, safeguard, tracer: host.tracer });
  const run = contextOf({ loop, storage, ends, budget, waiters, connect });
  const pinning = new Pinning(loop, host);
  const forCode = { loop, run, pinning, places, storage, attempts, timers, guard, waiters, validators, randomBytes };
  const runner = new Runner({ ...forCode, code: host }, log.exists);
  const outbox = new Outbox({ loop, storage, budget, places, newestVersion, index, connect, randomBytes, onAnswer });
  const lifecycle = new Lifecycle({ loop, storage, runner, pinning, attempts, guard, ends, validators, randomBytes });
  return { runner, pinning, guard, timers, attempts, budget, places, outbox, lifecycle, ends, waiters, validators };
}
