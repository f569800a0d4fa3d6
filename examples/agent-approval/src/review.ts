import { AgentWorkflow, type AgentWorkflowEvent, type AgentWorkflowStep } from "agents/workflows";
import type { ExpenseDesk } from "./desk.ts";
import type { Expense, Progress } from "./messages.ts";

const LARGEST_WITHOUT_APPROVAL = 100;

export class ExpenseReview extends AgentWorkflow<ExpenseDesk, Expense, Progress> {
  override async run({ payload }: AgentWorkflowEvent<Expense>, step: AgentWorkflowStep): Promise<void> {
    // Progress is reported inside steps, so that a replay does not report it again.
    const needsApproval = await step.do("check policy", async () => payload.amount > LARGEST_WITHOUT_APPROVAL);

    if (needsApproval) {
      await step.do("ask", () => this.reportProgress({ stage: "awaiting approval" }));
      // A rejection or the timeout throws, and the agent hears of it in onWorkflowError.
      await this.waitForApproval(step, { timeout: "7 days" });
    }

    const receipt = await step.do("pay", async () => {
      await this.reportProgress({ stage: "paying" });
      // A real payment goes here, with this.workflowId as its idempotency key.
      return `receipt for ${this.workflowId}`;
    });
    await step.reportComplete(receipt);
  }
}
