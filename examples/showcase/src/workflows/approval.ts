// Waits for a person's decision, but not for ever.
import { defineHook, sleep } from "workflow";
import * as z from "zod/mini";

export const decision = defineHook({
  schema: z.object({ approved: z.boolean("Give true or false"), comment: z.optional(z.string()) }),
});

export async function approval(expenseId: string, timeout = "3 days") {
  "use workflow";
  using hook = decision.create({ token: `approval:${expenseId}` });
  await askManager(expenseId, hook.token);

  const answer = await Promise.race([hook, sleep(timeout)]);
  if (!answer) return { outcome: "expired" };
  return { outcome: answer.approved ? "approved" : "rejected", comment: answer.comment };
}

export async function askManager(expenseId: string, token: string) {
  "use step";
  console.log(`Expense ${expenseId} needs a decision: npx perdure resume-hook ${token} '{"approved":true}'`);
}
