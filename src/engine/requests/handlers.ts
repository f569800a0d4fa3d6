import { EntityConflictError, WorkflowRunNotFoundError } from "../../codec/errors.ts";
import { isOver } from "../../journal/state.ts";
import type { Method, RequestOf, ResultOf } from "../protocol.ts";
import type { Run } from "../run.ts";

export type Handlers<M extends Method> = {
  [Name in M]: (run: Run, request: RequestOf<Name>) => ResultOf<Name> | Promise<ResultOf<Name>>;
};

/** To be called again after every wait, since a run can be deleted meanwhile. */
export function requireExisting({ state }: Run): void {
  if (state.deleted) throw new WorkflowRunNotFoundError(state.header.runId);
}

export function requireUnfinished(run: Run, action: string): void {
  requireExisting(run);
  const { header, ended } = run.state;
  if (!isOver(run.state)) return;
  throw new EntityConflictError(`Cannot ${action} run ${header.runId}: it has already ended as ${ended?.status}.`);
}
