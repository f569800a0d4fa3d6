// Checked by tsc, and never run.
import { WorkflowEntrypoint, type WorkflowEvent, type WorkflowStep } from "cloudflare:workers";
import type { Agent } from "agents";
import { AgentWorkflow, type AgentWorkflowEvent, type AgentWorkflowStep } from "agents/workflows";
import { expectTypeOf } from "vitest";
import { bindWorkflow, type WorkflowBinding, workflowSchedules } from "../../src/worker.ts";

interface Order {
  id: string;
  lines: { sku: string }[];
}

class Billing extends WorkflowEntrypoint<{ SECRET: string }, Order> {
  override async run(event: WorkflowEvent<Order>, step: WorkflowStep): Promise<string> {
    return step.do("echo", async () => event.payload.id);
  }
}

class Review extends AgentWorkflow<Agent, Order> {
  override async run(event: AgentWorkflowEvent<Order>, step: AgentWorkflowStep): Promise<void> {
    await step.reportComplete(event.payload.id);
  }
}

class Nightly extends WorkflowEntrypoint {
  override async run(): Promise<void> {}
}

declare const fetcher: Fetcher;
declare const service: Service<typeof Billing & (new () => Rpc.WorkerEntrypointBranded)>;

const billing = bindWorkflow("BILLING", Billing);
expectTypeOf(billing).toEqualTypeOf<WorkflowBinding<Readonly<Order>>>();
expectTypeOf(bindWorkflow("REVIEW", Review)).toEqualTypeOf<WorkflowBinding<Readonly<Order>>>();
expectTypeOf(bindWorkflow("NIGHTLY", Nightly)).toEqualTypeOf<WorkflowBinding<unknown>>();

export const natives: Workflow<Order>[] = [
  billing,
  bindWorkflow<Order>("REMOTE", fetcher),
  bindWorkflow<Order>("TYPED", service),
];

const instance = await billing.create({ params: { id: "a", lines: [] } });
expectTypeOf(instance).toExtend<WorkflowInstance>();
expectTypeOf(instance.runId).toBeString();
for await (const event of await instance.subscribe()) expectTypeOf(event).toEqualTypeOf<WorkflowInstanceEvent>();

// @ts-expect-error: the params are checked
await billing.create({ params: { id: 1, lines: [] } });
// @ts-expect-error: a class needs a run method
bindWorkflow("PLAIN", class {});

export const handler: ExportedHandler = { scheduled: workflowSchedules({ "0 9 * * *": [billing, async () => 1] }) };
