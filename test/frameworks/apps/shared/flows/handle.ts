// What each app's one route does.
import { bill } from "billing";
import { getRun, start } from "workflow/api";
import { HookNotFoundError } from "workflow/errors";
import { Money } from "./money";
import { approval, greet, order } from "./order";

const actions: Record<string, (...args: any[]) => Promise<unknown>> = {
  greet,
  bill: async () => (await start(bill)).returnValue,
  async order(id: string) {
    const run = await start(order, [id, new Money(21)]);
    const reader = run.getReadable().getReader();
    const { value: webhook } = await reader.read();
    await reader.cancel();
    return { runId: run.runId, webhook };
  },
  approve: async (id: string, payload: { by: string }) => (await approval.resume(`approval:${id}`, payload)).runId,
  async result(runId: string) {
    const result = (await getRun(runId).returnValue) as { total: Money };
    return { ...result, total: result.total instanceof Money && result.total.cents };
  },
};

export async function handle([action, ...args]: any): Promise<Response> {
  try {
    return Response.json({ value: await actions[action](...args) });
  } catch (error) {
    return Response.json({ error: error instanceof HookNotFoundError ? "no hook" : (error as Error).message });
  }
}
