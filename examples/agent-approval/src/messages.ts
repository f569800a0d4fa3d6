import { z } from "zod";

const expense = z.object({ purpose: z.string().trim().min(1).max(200), amount: z.number().positive() });

/** What a client may send. */
export const command = z.discriminatedUnion("type", [
  z.object({ type: z.literal("submit"), expense }),
  z.object({ type: z.enum(["approve", "reject"]), id: z.string() }),
]);

export type Expense = z.infer<typeof expense>;

export interface Progress {
  stage: "checking" | "awaiting approval" | "paying" | "paid" | "refused";
  note?: string;
}

/** What every client is sent when it connects, and after each change. */
export interface DeskState {
  expenses: Record<string, Expense & Progress>;
}
