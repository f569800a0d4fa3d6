// The variables that hold a count.
import { platform } from "./platform.ts";

const DEFAULTS = {
  WORKFLOW_MAX_CONCURRENT_STEPS: 1000,
  /** The Free plan's. */
  WORKFLOW_MAX_SUBREQUESTS: 50,
  /** A tenth of the Free plan's requests in a day. */
  WORKFLOW_SWEEP_VISITS: 10_000,
};

type Name = keyof typeof DEFAULTS;

function read(name: Name): { count: number; problem?: string } {
  const given = platform().setting(name);
  const count = Number(given ?? DEFAULTS[name]);
  if (Number.isInteger(count) && count >= 1) return { count };
  const problem = `${name} must be a whole number from 1 up, not ${JSON.stringify(given)}. Using ${DEFAULTS[name]}.`;
  return { count: DEFAULTS[name], problem };
}

/** A bad value must not throw: that would fail every alarm of every run, until the platform gave up on them. */
export function countSetting(name: Name): number {
  const { count, problem } = read(name);
  if (problem) console.error(problem);
  return count;
}

export const countSettingProblems = (): string[] =>
  (Object.keys(DEFAULTS) as Name[]).flatMap((name) => read(name).problem ?? []);
