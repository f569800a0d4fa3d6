// What every contender is asked to do, and the probes by which it is watched. Locally all objects share one isolate,
// so a step can tell the request handler something through module state, at no cost to the engine.

export interface Plan {
  /** Unique to the run. */
  name: string;
  steps: number;
  parallel?: boolean;
  /** Each step fetches this. */
  effectUrl?: string;
  /** Steps from this index on wait until `gate` opens. */
  holdFrom?: number;
  /** After its steps, the run waits for this many messages, and follows each with a step. */
  messages?: number;
  customToken?: boolean;
  retentionMs?: number;
}

export interface Outcome {
  sum: number;
  /** The time before each thousandth step of a sequence. */
  marks: number[];
}

export const gate = { isOpen: false, waiting: 0 };
/** By plan: the token that the run listens on, how many messages it has answered, and when it last did. */
export const beacons = new Map<string, { token: string; answered: number; at: number }>();

export async function work(index: number, effectUrl?: string, isHeld?: boolean): Promise<number> {
  if (effectUrl) await (await fetch(`${effectUrl}/${index}`)).text();
  if (isHeld) {
    gate.waiting++;
    while (!gate.isOpen) await scheduler.wait(250);
  }
  return index;
}

export function signal(name: string, token: string, answered: number): void {
  beacons.set(name, { token, answered, at: performance.now() });
}

export async function runSteps(
  plan: Plan,
  step: (index: number, isHeld: boolean) => Promise<number>,
): Promise<Outcome> {
  const { steps, holdFrom = steps } = plan;
  if (plan.parallel) {
    const results = await Promise.all(Array.from({ length: steps }, (_, index) => step(index, index >= holdFrom)));
    return { sum: results.reduce((sum, result) => sum + result, 0), marks: [] };
  }
  const outcome: Outcome = { sum: 0, marks: [] };
  for (let index = 0; index < steps; index++) {
    if (index % 1000 === 0) outcome.marks.push(Date.now());
    outcome.sum += await step(index, index >= holdFrom);
  }
  return outcome;
}
