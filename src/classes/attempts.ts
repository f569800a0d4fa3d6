// One `step.do`, or one rollback handler, as a step of the engine.
import type { Encoded } from "../codec/value.ts";
import type { Execution } from "../engine/execution.ts";
import type { Attempt, Verdict } from "../engine/program.ts";
import type { Entry, Label } from "../journal/entries.ts";
import { AttemptScope } from "../steps/attempt-scope.ts";
import { checkedBytes } from "./byte-streams.ts";
import { contextOf, DEFAULT_CONFIG, type Policy, type StepContext } from "./config.ts";
import { isBrokenStub, retryDelayMs } from "./retries.ts";

export interface Settled {
  entry: Entry;
  value: Encoded | undefined;
}

export interface Task {
  label: Required<Label>;
  policy: Policy;
  body(ctx: StepContext): unknown;
  rollback?: true;
}

export function submit(execution: Execution, task: Task): Promise<Settled> {
  const { label, policy, body, rollback } = task;
  const { config, timeoutMs } = policy;
  const perform = (attempt: Attempt): Promise<Encoded> =>
    new AttemptScope(execution.run, attempt, label.name, true).perform(() => ({
      body: async (ctx: StepContext) => checkedBytes(await body(ctx), label.name),
      args: [contextOf(label, policy, attempt.number)],
    }));
  return new Promise((resolve) => {
    execution.step(
      {
        ...label,
        rollback,
        timeoutMs,
        sensitive: config.sensitive && true,
        config: config === DEFAULT_CONFIG ? undefined : config,
        run: perform,
        judge: (error, attempt) => judge(execution, task, attempt, error),
      },
      (entry, value) => resolve({ entry, value }),
    );
  });
}

async function judge(
  execution: Execution,
  { label, policy }: Task,
  attempt: Attempt,
  error: unknown,
): Promise<Verdict> {
  const { run } = execution;
  try {
    const ctx = contextOf(label, policy, attempt.number);
    return { error, retryInMs: await retryDelayMs(policy, ctx, error, run.host.clock) };
  } catch (delayError) {
    return { error: delayError };
  } finally {
    // The stub is held by the code outside the step, which only entering `run` again can renew.
    if (isBrokenStub(error) && run.execution === execution) run.dropExecution();
  }
}
