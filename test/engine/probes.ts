// Steps that let a test see what ran and hold it up. Tests and the objects they drive share this module's memory.
import { afterEach, vi } from "vitest";
import { getStepMetadata, getWorkflowMetadata } from "workflow";
import { start } from "workflow/api";
import { hookAt, resetTime, unique, until } from "../support/runs.ts";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

type Handle = { runId: string };

const traces = new Map<string, unknown[]>();
const released = new Set<string>();

afterEach(() => {
  resetTime();
  vi.restoreAllMocks();
});

export const traceOf = ({ runId }: Handle) => traces.get(runId) ?? [];
export const traced = (run: Handle, label: unknown) => until(() => traceOf(run).includes(label));
export const release = ({ runId }: Handle, label: string) => void released.add(`${runId} ${label}`);

/** For the body of a step. */
export function trace(label: unknown) {
  const runId = getWorkflowMetadata().workflowRunId;
  traces.set(runId, [...traceOf({ runId }), label]);
}

/** For the body of a step: leaves the label in the trace, and waits for the test to release it. */
export async function gate(label: string) {
  trace(label);
  await until(() => released.has(`${getWorkflowMetadata().workflowRunId} ${label}`));
}

export async function mark(label) {
  "use step";
  trace(label);
  return label;
}

/** Held as "label#attempt". */
export async function held(label) {
  "use step";
  const name = `${label}#${getStepMetadata().attempt}`;
  await gate(name);
  return name;
}

export async function echo(value) {
  "use step";
  return value;
}

export const caught = (work: PromiseLike<unknown>): Promise<any> =>
  Promise.resolve(work).then(
    () => "nothing was thrown",
    (error) => error,
  );

export async function readAll(stream: ReadableStream) {
  return Array.fromAsync(stream);
}

/** Starts a workflow whose first argument is a token, and waits for its hook. */
export async function listening(workflow, ...rest) {
  const token = unique();
  const run = await start(workflow, [token, ...rest]);
  await hookAt(token);
  return { run, token };
}
