// Makes `Date` tell the time by which runs live, so that a deadline worked out in a step or a test means what it says.
import "../directives/globals.ts";
import { engineNow, overrides } from "../scope/platform.ts";
import { currentScope } from "../scope/scope.ts";

let isInstalled = false;

function installDate(): void {
  const Unshifted = Date;
  // Workflow code takes its time from the log, which is shifted already.
  const now = (): number => (currentScope()?.kind === "workflow" ? Unshifted.now() : engineNow());
  globalThis.Date = new Proxy(Unshifted, {
    get: (target, key) => (key === "now" ? now : Reflect.get(target, key)),
    apply: (target) => new target(now()).toString(),
    construct: (target, args, newTarget) => Reflect.construct(target, args.length > 0 ? args : [now()], newTarget),
  });
  Unshifted.prototype.constructor = globalThis.Date;
  isInstalled = true;
}

export function shiftClock(ms: number): void {
  if (!isInstalled) installDate();
  overrides.clockOffsetMs += ms;
}
