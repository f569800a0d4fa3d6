// One interpreter of plans, run as a workflow of either style. It reports what it sees to the referee.
import "../../src/directives/globals.ts";
import { registerEntrypoint } from "../../src/classes/coroutine.ts";
import { start } from "../../src/client/start.ts";
import {
  continueAsNew,
  createHook,
  FatalError,
  getStepMetadata,
  getWorkflowMetadata,
  getWritable,
  sleep,
} from "../../src/index.ts";
import { defineStep, defineWorkflow } from "../../src/scope/definitions.ts";
import { currentScope } from "../../src/scope/scope.ts";
import { plannedId, registries } from "./builds.ts";
import { doHazardStep, faceHazard } from "./hazards.ts";
import { RUN_LIMITS, STEP_LIMITS } from "./limits.ts";
import { instanceInScope } from "./object.ts";
import { referee } from "./referee.ts";
import type { Action, Plan, Work } from "./scenarios.ts";

const TIMEOUT_MS = 20_000;
const RETRIES = 500;
const LARGE = "x".repeat(33_000);

const spend = (ms: number) => instanceInScope()?.io(ms);

/** CPU work in workflow code. A replay skips it, or a long history would never fit in one invocation. */
function compute() {
  if (!(currentScope() as any).execution.isReplaying) instanceInScope()?.burn(1500);
}

/** Gives back `decisions` as it was when the step first ran. */
async function work(
  version: string,
  { ms, first, chunks, isLarge, cpuMs, isLimited }: Partial<Work>,
  decisions: string,
) {
  const { stepId, attempt, signal } = getStepMetadata();
  referee.current.attemptBegins(stepId, attempt, version);
  if (isLimited) referee.current.limitedAttemptBegins();
  referee.current.watchTimeout(signal, TIMEOUT_MS);
  const writer = getWritable().getWriter();
  for (let at = 0; at < (chunks ?? 0); at++) await writer.write(`${stepId} ${attempt} ${at}`);
  await spend(attempt === 1 && first === "hangs" ? TIMEOUT_MS + 70_000 : (ms ?? 0));
  if (cpuMs) instanceInScope()?.burn(cpuMs);
  if (attempt === 1 && first === "throws") throw new Error("as planned");
  if (first === "is fatal") throw new FatalError("as planned");
  return { stepId, attempt, chunks, decisions, padding: isLarge ? LARGE : "" };
}

interface Style {
  step(path: string, work: Partial<Work>, decisions: string): ReturnType<typeof work>;
  sleep(path: string, ms: number): Promise<void>;
  /** The next payload, or nothing if the time is up. */
  receive(path: string, ms: number): Promise<number | undefined>;
  other(action: Action, path: string, decide: (what: string) => void): Promise<void>;
  /** Whether the order between branches is the same on every replay, as well as that within each. */
  isTotallyOrdered: boolean;
}

class Interpreter {
  received: number;
  readonly #style: Style;
  readonly #shared = { decisions: "" };

  constructor(style: Style, received: number) {
    this.#style = style;
    this.received = received;
  }

  async run(actions: Action[], prefix: string) {
    const trace = this.#style.isTotallyOrdered ? this.#shared : { decisions: "" };
    for (const [at, action] of actions.entries()) await this.#perform(action, `${prefix}.${at}`, trace);
  }

  async #perform(action: Action, path: string, trace: { decisions: string }) {
    const style = this.#style;
    const decide = (what) => {
      trace.decisions += `${path}=${what}${style.isTotallyOrdered ? `@${Date.now() % 1e6}/${Math.random().toFixed(2)}` : ""} `;
    };
    if (action.kind === "step") {
      const { decisions } = trace;
      const result = await style
        .step(path, action, decisions)
        .catch((error) => (error.message === "as planned" ? undefined : Promise.reject(error)));
      if (result) referee.current.stepReturns(result, decisions);
      decide(result?.attempt);
    } else if (action.kind === "sleep") {
      const sleeping = style.sleep(path, action.ms);
      referee.current.sleepBegins(action.ms);
      await sleeping;
      decide("slept");
    } else if (action.kind === "compute") {
      compute();
    } else if (action.kind === "receive") {
      decide(await this.#receive(path, action.ms));
    } else if (action.kind === "all" || action.kind === "race") {
      const branches = action.branches.map((branch, at) => this.run(branch, `${path}/${at}`).then(() => at));
      decide(await (action.kind === "all" ? Promise.all(branches) : Promise.race(branches)));
    } else {
      await style.other(action, path, decide);
    }
  }

  async #receive(path: string, ms: number) {
    const payload = await this.#style.receive(path, ms);
    if (payload !== undefined) referee.current.payloadArrives(payload, this.received++);
    return payload;
  }

  /** A payload that was lost would keep this going for ever. */
  async drain(count: number) {
    for (let round = 0; this.received < count; round++) await this.#receive(`drain ${round}`, 60_000);
  }
}

const hazardStep = Object.assign(defineStep("step//simulation//hazard", doHazardStep), { maxRetries: RETRIES });

async function contend(workStep, { token, force }) {
  using hook = createHook({ token: `shared ${token}`, experimental_force: force });
  const holder = await hook.getConflict().catch((error) => error);
  // Long enough for the runs of a seed to meet.
  await workStep({ ms: 3000 }, "");
  return holder ? "lost" : "won";
}

async function directiveWorkflow(workStep, name: string, plan: Plan, generation = 0, received = 0) {
  const inbox = plan.payloads > 0 ? createHook<number>({ token: `inbox ${name}` }) : createHook<number>();
  const interpreter = new Interpreter(
    {
      isTotallyOrdered: true,
      step: (_, action, decisions) => (action.isLimited ? workStep.limited : workStep)(action, decisions),
      sleep: (_, ms) => sleep(ms),
      receive: (_, ms) => Promise.race([inbox, sleep(ms).then(() => undefined)]),
      async other(action, path, decide) {
        if (action.kind === "contend") decide(await contend(workStep, action));
        if (action.kind === "write") await getWritable().getWriter().write(`workflow ${path}`);
        if (action.kind !== "child") return;
        const childPlan = { ...plan, generations: [action.actions], payloads: 0, hazard: undefined };
        decide(
          await (
            await start({ workflowId: plannedId("none") }, [
              `${getWorkflowMetadata().workflowRunId} ${path}`,
              childPlan,
            ])
          ).returnValue,
        );
      },
    },
    received,
  );
  if (generation === 0) await faceHazard(plan, { step: (name, ...args) => hazardStep(name, ...args), sleep });
  await interpreter.run(plan.generations[generation], `${generation}`);
  if (generation + 1 < plan.generations.length) return continueAsNew(name, plan, generation + 1, interpreter.received);
  await interpreter.drain(plan.payloads);
  return "done";
}

const classWorkflow = (version: string) => ({
  async run({ payload: plan }: any, step: any) {
    const config = { retries: { limit: RETRIES, delay: 300, backoff: "constant" }, timeout: TIMEOUT_MS };
    const undo = { rollback: () => work(version, { ms: 3 }, ""), rollbackConfig: config };
    const style: Style = {
      isTotallyOrdered: false,
      async step(path, action, decisions) {
        if (action.afterIo) await spend(30);
        const [name, own] = action.isLimited ? [`${path} limited`, { ...config, ...STEP_LIMITS }] : [path, config];
        const rollback = action.chunks === 1 ? undo : undefined;
        const result = await step.do(name, own, () => work(version, action, decisions), rollback);
        instanceInScope()?.gate(() => referee.current.resultEscapes(result.stepId));
        return result;
      },
      sleep: (path, ms) => step.sleep(path, ms),
      receive: async (path, ms) => (await step.waitForEvent(path, "payload", { timeout: ms || 1 }))?.payload,
      other: (_, path) => step.sleep(path, 1),
    };
    const interpreter = new Interpreter(style, 0);
    await faceHazard(plan, {
      step: (name) => step.do(name, { ...config, timeout: "1 hour" }, () => doHazardStep(name)),
      sleep: (ms) => step.sleep("hazard", ms),
    });
    await interpreter.run(plan.generations.flat(), "0");
    await interpreter.drain(plan.payloads);
    return "done";
  },
});

for (const [version, registry] of registries) {
  const followsLatest = version.endsWith("latest");
  const policy = { maxRetries: RETRIES, timeout: TIMEOUT_MS, retryDelay: 300 };
  const stepNamed = (name) =>
    Object.assign(
      defineStep(`step//simulation//${name}-${version[0]}`, work.bind(undefined, version), {}, registry),
      policy,
    );
  const workStep = Object.assign(stepNamed("work"), { limited: Object.assign(stepNamed("limited"), STEP_LIMITS) });
  for (const [name, declaration] of Object.entries(RUN_LIMITS)) {
    const workflow = defineWorkflow(plannedId(name), directiveWorkflow.bind(undefined, workStep), {}, registry);
    Object.assign(workflow, declaration, { versioning: followsLatest ? "latest" : "pinned" });
    registerEntrypoint(`PLANNED-${name}`, () => classWorkflow(version), { followsLatest, declaration, registry });
  }
}
