// Runs, steps and hooks, which change only through events.
import { HookNotFoundError, WorkflowRunNotFoundError } from "@workflow/errors";
import type * as sdk from "@workflow/world";
import type { HookRecord, Status } from "../protocol.ts";
import { toResolve } from "./events.ts";
import { fillPage, mapSlice } from "./paging.ts";
import { Reader } from "./records.ts";
import type { Transport } from "./transport.ts";

const PAGE_ITEMS = 20;
const DEFAULT_WAIT_MS = 20_000;

const unless =
  (kind: { is(error: unknown): boolean }) =>
  (error: unknown): null => {
    if (kind.is(error)) return null;
    throw error;
  };

/** The index trails the runs. A list shows each as the index has it, or lists with and without a filter would disagree. */
function asItWas(run: sdk.WorkflowRun, status: Status): sdk.WorkflowRun {
  if (run.status === status || (status !== "pending" && status !== "running")) return run;
  const later = ["output", "error", "errorCode", "completedAt", ...(status === "pending" ? ["startedAt"] : [])];
  const earlier = Object.entries(run).filter(([field]) => !later.includes(field));
  return { ...Object.fromEntries(earlier), status } as sdk.WorkflowRun;
}

export function createRuns(transport: Transport, events: sdk.Storage["events"]): sdk.Storage["runs"] {
  async function read(runId: string, { resolveData, timeoutMs, signal }: sdk.WaitForTerminalRunStatusParams) {
    const run = await transport.call(runId, "run", { resolve: toResolve(resolveData), waitMs: timeoutMs }, { signal });
    return new Reader(transport, runId).run(run);
  }

  const get = (runId: string, params?: sdk.GetWorkflowRunParams) => read(runId, { resolveData: params?.resolveData });
  const find = (runId: string, params?: sdk.GetWorkflowRunParams) =>
    get(runId, params).catch(unless(WorkflowRunNotFoundError));

  function list({ workflowName, status: given, pagination, resolveData }: sdk.ListWorkflowRunsParams = {}) {
    const status = given === undefined ? undefined : [given].flat();
    return fillPage(pagination, { limit: PAGE_ITEMS, order: "desc" }, async (paging) => {
      const slice = await transport.call(undefined, "listRuns", { ...paging, workflowName, status });
      return mapSlice(slice, async (listed) => {
        const run = await find(listed.runId, { resolveData });
        return run && asItWas(run, listed.status);
      });
    });
  }

  const runs = {
    get,
    list,
    getMany: (ids: readonly string[], params?: sdk.GetWorkflowRunParams) =>
      Promise.all(ids.map((id) => find(id, params))),
    waitForTerminalStatus: (runId: string, params: sdk.WaitForTerminalRunStatusParams = {}) =>
      read(runId, { ...params, timeoutMs: params.timeoutMs ?? DEFAULT_WAIT_MS }),

    async experimentalSetAttributes(
      runId: string,
      changes: sdk.AttributeChange[],
      options?: { allowReservedAttributes?: boolean },
    ) {
      const allowReservedAttributes = options?.allowReservedAttributes || undefined;
      const eventData = { changes, writer: { type: "workflow" as const }, allowReservedAttributes };
      const { run } = await events.create(runId, { eventType: "attr_set", eventData }, { resolveData: "none" });
      return { attributes: run?.attributes ?? {} };
    },
  };
  return runs as sdk.Storage["runs"];
}

export function createSteps(transport: Transport): sdk.Storage["steps"] {
  const steps = {
    async get(runId: string, stepId: string, params?: sdk.GetStepParams) {
      const step = await transport.call(runId, "step", { stepId, resolve: toResolve(params?.resolveData) });
      return new Reader(transport, runId).step(step);
    },

    list: ({ runId, pagination, resolveData }: sdk.ListWorkflowRunStepsParams) =>
      fillPage(pagination, { limit: PAGE_ITEMS, order: "desc" }, async (paging) => {
        const reader = new Reader(transport, runId);
        const slice = await transport.call(runId, "steps", { ...paging, resolve: toResolve(resolveData) });
        return mapSlice(slice, (step) => reader.step(step));
      }),
  };
  return steps as sdk.Storage["steps"];
}

export function createHooks(transport: Transport): sdk.Storage["hooks"] {
  const toHook = (hook: HookRecord): Promise<sdk.Hook> => new Reader(transport, hook.runId).hook(hook);
  const find = async (name: { token: string } | { hookId: string }, params?: sdk.GetHookParams): Promise<sdk.Hook> =>
    toHook(await transport.call(undefined, "findHook", { ...name, resolve: toResolve(params?.resolveData) }));

  return {
    get: (hookId, params) => find({ hookId }, params),
    getByToken: (token, params) => find({ token }, params),

    list({ runId, pagination, resolveData } = {}) {
      const resolve = toResolve(resolveData);
      return fillPage(pagination, { limit: PAGE_ITEMS, order: "asc" }, async (paging) => {
        if (runId !== undefined) return mapSlice(await transport.call(runId, "hooks", { ...paging, resolve }), toHook);
        return mapSlice(await transport.call(undefined, "listHooks", paging), ({ runId: owner, hookId }) =>
          transport.call(owner, "hook", { hookId, resolve }).then(toHook, unless(HookNotFoundError)),
        );
      });
    },
  };
}
