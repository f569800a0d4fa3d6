// Perdure against the two yardsticks.
import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import type { Plan } from "../app/plan.ts";
import { CONTENDERS, type Contender, type Lab, planOf, STYLES } from "../lab.ts";
import { fasterThanCloudflare, nearBare, relativeTo, type Workload } from "../report.ts";

const MESSAGES = 100;

function timeRuns(lab: Lab, plan: Omit<Plan, "name">, runs = 1, atOnce = 1) {
  return async (contender: Contender): Promise<number> => {
    const began = performance.now();
    let left = runs;
    const lane = async (): Promise<void> => {
      while (left-- > 0) await lab.run(contender, plan);
    };
    await Promise.all(Array.from({ length: atOnce }, lane));
    return performance.now() - began;
  };
}

export const sequence: Workload = async (lab) => {
  const figures = await lab.medians(CONTENDERS, timeRuns(lab, { steps: 1000 }));
  const targets = [fasterThanCloudflare(figures, 5), nearBare(figures, 1.3)];
  return [{ label: "1,000 steps in sequence, ms", figures, targets }];
};

export const fetching: Workload = async (lab) => {
  await using outside = http.createServer((_, response) => response.end("ok")).listen(0, "127.0.0.1");
  await once(outside, "listening");
  const effectUrl = `http://127.0.0.1:${(outside.address() as AddressInfo).port}`;
  const figures = await lab.medians(CONTENDERS, timeRuns(lab, { steps: 500, effectUrl }));
  const targets = [fasterThanCloudflare(figures, 4), nearBare(figures, 1.3)];
  return [{ label: "500 steps that each fetch, ms", figures, targets }];
};

export const parallel: Workload = async (lab) => {
  const narrow = await lab.medians(CONTENDERS, timeRuns(lab, { steps: 1000, parallel: true }));
  const wide = await lab.medians([...STYLES, "bare"], timeRuns(lab, { steps: 10_000, parallel: true }));
  return [
    { label: "1,000 steps in parallel, ms", figures: narrow, targets: [fasterThanCloudflare(narrow, 12)] },
    { label: "10,000 steps in parallel, ms", figures: wide, targets: [relativeTo(narrow, "1,000 steps", 12)] },
  ];
};

export const shortRuns: Workload = async (lab) => {
  const figures = await lab.medians(CONTENDERS, timeRuns(lab, { steps: 3 }, 100, 20));
  const targets = [fasterThanCloudflare(figures, 2.2), nearBare(figures, 1.5)];
  return [{ label: "100 runs of 3 steps, 20 at once, ms", figures, targets }];
};

export const hook: Workload = async (lab) => {
  const converse = (customToken: boolean) => async (contender: Contender) => {
    const plan = planOf({ steps: 0, messages: MESSAGES, customToken });
    const id = await lab.call(contender, "start", contender, plan);
    return lab.call<number>(contender, "converse", contender, id, plan.name, MESSAGES);
  };
  const figures = await lab.medians(CONTENDERS, converse(false));
  return [
    { label: "Hook or event to the next step, ms", figures, targets: [nearBare(figures, 2)] },
    {
      label: "The same by a custom token, found in D1, ms",
      figures: await lab.medians(["directives"], converse(true)),
    },
  ];
};
