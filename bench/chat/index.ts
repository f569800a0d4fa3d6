// The chat example's workflow, held where it waits for a traveller's approval.
import { getRun, start } from "workflow/api";
import { findFlights } from "../../examples/chat/app/worker/airline.ts";
import { answer } from "../../examples/chat/app/worker/answer.ts";
import { fetchHistory } from "../../src/client/history.ts";
import { callRun } from "../../src/client/transport.ts";
import { runsBinding } from "../../src/cloudflare/bindings.ts";

export { WorkflowRunObject } from "perdure/worker";

async function park(): Promise<string> {
  const output = {
    type: "json",
    value: { flights: await findFlights({ from: "Berlin", to: "Lisbon", date: "2030-01-01" }) },
  };
  const call = { toolCallId: "search", toolName: "searchFlights" };
  const messages = [
    { role: "assistant", content: [{ type: "tool-call", ...call, input: {} }] },
    { role: "tool", content: [{ type: "tool-result", ...call, output }] },
    { role: "user", content: "Book it" },
  ];
  const run = await start(answer, [messages as never]);
  for await (const part of run.readable) if (part.output?.status === "asking") return run.runId;
  throw new Error(`The run ended as ${await getRun(run.runId).status} without asking.`);
}

const operations: Record<string, (argument: never) => Promise<unknown>> = {
  park,
  /** A call that is open keeps the run's execution in memory. */
  hold: (runId: string) => callRun(runId, "describe", { waitMs: 15_000 }),
  /** Executes the workflow on a run's history, with no storage, and gives the mean time. */
  async execute({ runId, times }: { runId: string; times: number }) {
    const history = await fetchHistory(runId);
    const object = runsBinding().getByName("check");
    const began = performance.now();
    for (let at = 0; at < times; at++) {
      const { reason } = await object.check(history);
      if (reason) throw new Error(reason);
    }
    return (performance.now() - began) / times;
  },
};

export default {
  async fetch(request: Request): Promise<Response> {
    return Response.json(await operations[new URL(request.url).pathname.slice(1)](await request.json()));
  },
};
