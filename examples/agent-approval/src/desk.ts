import { Agent, type Connection, type WSMessage } from "agents";
import { z } from "zod";
import { command, type DeskState, type Expense, type Progress } from "./messages.ts";

/** Takes expenses and decisions over a WebSocket. `agents` sends its state to every client as it changes. */
export class ExpenseDesk extends Agent<Cloudflare.Env, DeskState> {
  override initialState: DeskState = { expenses: {} };

  /** Clients send commands, and may not write the state themselves. */
  override validateStateChange(_state: DeskState, source: Connection | "server"): void {
    if (source !== "server") throw new Error("Only the desk changes its state.");
  }

  override async onMessage(connection: Connection, message: WSMessage): Promise<void> {
    try {
      const given = command.parse(JSON.parse(String(message)));
      if (given.type === "submit") await this.#submit(given.expense);
      else if (given.type === "approve") await this.approveWorkflow(given.id);
      else await this.rejectWorkflow(given.id, { reason: "Rejected by the approver" });
    } catch (error) {
      const text = error instanceof z.ZodError ? z.prettifyError(error) : (error as Error).message;
      connection.send(JSON.stringify({ type: "error", text }));
    }
  }

  override async onWorkflowProgress(_name: string, id: string, progress: unknown): Promise<void> {
    this.#update(id, progress as Progress);
  }

  override async onWorkflowComplete(_name: string, id: string, receipt: unknown): Promise<void> {
    this.#update(id, { stage: "paid", note: String(receipt) });
  }

  override async onWorkflowError(_name: string, id: string, error: string): Promise<void> {
    this.#update(id, { stage: "refused", note: error });
  }

  async #submit(expense: Expense): Promise<void> {
    const id = await this.runWorkflow("EXPENSE_REVIEW", expense);
    this.setState({ expenses: { ...this.state.expenses, [id]: { ...expense, stage: "checking" } } });
  }

  #update(id: string, progress: Progress): void {
    const expense = this.state.expenses[id];
    if (expense) this.setState({ expenses: { ...this.state.expenses, [id]: { ...expense, ...progress } } });
  }
}
