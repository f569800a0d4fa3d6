import type { RunContext } from "../engine/program.ts";

type FetchArguments = Parameters<typeof fetch>;

/** A `fetch` that the platform's limit would refuse waits for a new invocation, and the step never knows. */
export function fetchWithinBudget(
  run: RunContext,
  send: (...args: FetchArguments | []) => unknown,
  args: FetchArguments,
): unknown {
  const turn = run.reserveSubrequest();
  if (!turn) return send();
  // The caller may change the URL or the body as soon as this returns.
  const snapshot = async (): Promise<Request> => new Request(...args);
  return Promise.all([snapshot(), turn]).then(([request]) => send(request));
}
